"""The unit in which counts are fitted, so that a tolerance means the same at any scale.

Weights can make a table's total anything. Multiplying the counts by c multiplies the fit and the
deviance by c, and changes nothing else. But a tolerance of 1e-7 is met by any fit at all if the
total is 1e-9, and by none if it is 1e30. So each solver is given the counts in a unit that makes
them ordinary, and its answer is multiplied back.
"""

from __future__ import annotations

import numpy as np

# With a mean count past this, rounding puts an error of 1e-7 in each cell's share of the deviance,
# so there is nothing to gain from a finer unit.
_LARGEST_MEAN = 1e9
# A stray count of next to nothing must not set the unit, so none is finer than the mean over this.
_FINEST_SHARE = 1e3


def unit_of(counts: np.ndarray, axis: int) -> np.ndarray:
    """Return a unit for each set of counts along an axis: 1 for whole counts of any usual size.

    It is the least positive count if that is below 1, and grows with a mean that is huge.
    """
    mean = counts.mean(axis)
    is_fraction = (counts > 0) & (counts < 1)
    least = np.where(is_fraction, counts, 1).min(axis) if is_fraction.any() else 1
    fine = np.minimum(np.maximum(least, mean / _FINEST_SHARE), 1)
    return np.maximum(fine, mean / _LARGEST_MEAN)
