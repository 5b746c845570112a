"""How far the contrasts among repeated measures are from having one variance, and no correlation.

Box's epsilon is 1 if they do, and falls to 1 / rank if one direction holds all the variance. An F
test holds its level when both of its df are multiplied by epsilon.
"""

from __future__ import annotations

from typing import Any

import numpy as np


def epsilons(covariance: np.ndarray, error_df: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return Greenhouse and Geisser's estimate, and Huynh and Feldt's in Lecoutre's form.

    `covariance` is that of orthonormal contrasts, after any batch axes, and `error_df` the subjects
    less the groups. With no variance both are 1.
    """
    rank = covariance.shape[-1]
    total = np.trace(covariance, axis1=-2, axis2=-1)
    squares = (covariance**2).sum(axis=(-2, -1))
    plain = np.where(squares > 0, total**2 / (rank * np.where(squares > 0, squares, 1)), 1)
    plain = np.clip(plain, 1 / rank, 1)
    room = rank * (error_df - rank * plain)
    unbiased = ((error_df + 1) * rank * plain - 2) / np.where(room > 0, room, 1)
    return plain, np.where(room > 0, np.clip(unbiased, plain, 1), 1)
