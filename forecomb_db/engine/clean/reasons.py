"""Why a period was not shown to the models as it is."""

# Plain numbers, because the kernels use them. They are stored, so none may change its meaning.
KEPT = 0
GAP = 1
CLOSED = 3
IGNORED = 4
OUTLIER = 5
STOCK_OUT = 6
SHOCK = 7
BEFORE_LAUNCH = 8
ENDED = 9
BEFORE_SHIFT = 10
