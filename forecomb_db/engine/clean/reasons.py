"""Why a period was not shown to the models as it is."""

# Plain numbers, because the kernels use them. They are stored, so none may change its meaning.
KEPT, GAP, CLOSED, IGNORED, OUTLIER, STOCK_OUT, SHOCK, BEFORE_LAUNCH, ENDED, BEFORE_SHIFT = range(10)
