"""Reduce a tall design to a small one with the same least squares."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np


def triangular(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """Return R of the QR of stacked blocks: a small matrix with the same inner products."""
    reduced: Any = None
    for block in blocks:
        reduced = np.linalg.qr(block if reduced is None else np.vstack([reduced, block]), mode="r")
    return reduced
