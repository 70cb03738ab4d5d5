"""What `screen` records of each period, and the measures that the kernels share."""

import numpy as np

EXPECTED, LEVEL, SEASON, ERROR, SCALE, SMOOTHING, SLOPE = range(7)
"""Rows of a track: the value expected and its two parts, the error and its usual size, and the smoother used."""
TRACK_ROWS = 7

SD_OVER_MEAN = 1.25
DEVIATIONS = 5.0
"""A departure of so many standard deviations is doubted."""
LARGE, DEVIATIONS_IF_LARGE = np.log(1.9), 3.5
"""Fewer suffice for a departure this large, which would do more harm."""
GROSS = np.log(8.0)
BACK = 0.35
"""A shock has ended once no more than this share of it is left."""
OFF_SEASON = -1000.0
"""The season's effect where nothing is sold: the log of zero, near enough."""
