"""The name of numpy's array type, and a statistic that is not worth the time that `scipy.stats` takes to load."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_NORMAL_QUARTILE = 0.6744897501960817


def robust_deviation(values: Array) -> float:
    """The median absolute deviation, scaled to equal the standard deviation of a normal distribution."""
    return float(np.median(abs(values - np.median(values)))) / _NORMAL_QUARTILE
