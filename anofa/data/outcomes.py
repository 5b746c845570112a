"""What a response may hold, for each kind of analysis."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.data.levels import NUMBERS
from anofa.errors import DataError, warn


class Outcome(NamedTuple):
    """`kind` is count, gaussian, binomial or poisson; `size` is the trials or the exposure."""

    kind: str
    response: str | None
    size: Any = None

    @property
    def size_role(self) -> str:
        return "trials" if self.kind == "binomial" else "exposure"

    @property
    def size_name(self) -> str:
        return f"{self.size_role}={self.size!r}" if np.ndim(self.size) == 0 else self.size_role


class Extremes(NamedTuple):
    """All that the checks need to know of the rows, so that an engine can supply it too."""

    least: float
    most: float
    fraction: float
    least_size: float = 1.0
    most_size: float = 1.0
    excess: float = 0.0

    @classmethod
    def of(cls, outcome: Outcome, response: np.ndarray, size: np.ndarray | None) -> Extremes:
        least, most = response.min(), response.max()
        whole = outcome.kind == "gaussian" or bool((response == np.rint(response)).all())
        if size is None:
            return cls(least, most, 1 - whole)
        whole &= outcome.kind != "binomial" or bool((size == np.rint(size)).all())
        with np.errstate(invalid="ignore"):
            return cls(least, most, 1 - whole, size.min(), size.max(), (response - size).max())


def as_numbers(name: str, values: Any, advice: str = "") -> np.ndarray:
    """Return a copy as floats, with NaN for what is missing."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind not in "biuf":
            raise DataError(f"{name} must give numbers, not {values.dtype}.")
        return values.astype(float)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.array(values.to_numpy(), dtype=float)
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind not in "biuf":
        values = values.astype(object)
        present = values.dropna()
        if len(present) and pd.api.types.infer_dtype(present) not in (*NUMBERS, "boolean"):
            unreadable = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
            example = (unreadable if len(unreadable) else present).iloc[0]
            raise not_numbers(name, f"text or other values such as {example!r}", advice)
        values = values.where(values.notna(), np.nan)
    return np.array(values.to_numpy(dtype=float, na_value=np.nan))


def not_numbers(name: str, found: str, advice: str = "") -> DataError:
    advice = advice or "Correct or convert the column."
    return DataError(f"{name} must hold numbers, but it holds {found}. {advice}")


def text_advice(outcome: Outcome) -> str:
    as_binary = f"I({outcome.response} == 'yes')"
    return {
        "count": "Correct the column; to count rows instead, leave the left side empty: '~ A*B'.",
        "binomial": f"A binary response is 0/1 or boolean: write {as_binary}, with your own level.",
    }.get(
        outcome.kind,
        f"Correct the column; or for a categorical response use anofa.anofa, or {as_binary} with "
        "family='binomial'.",
    )


def check_outcome(outcome: Outcome, seen: Extremes) -> list[str]:
    name, kind = repr(outcome.response), outcome.kind
    if not np.isfinite([seen.least, seen.most]).all():
        raise DataError(f"{name} holds an infinite value; correct or remove those rows.")
    if kind == "gaussian":
        return []
    if kind == "binomial" and outcome.size is None:
        if seen.least < 0 or seen.most > 1 or seen.fraction:
            raise DataError(
                f"{name} is not binary: it runs from {seen.least:g} to {seen.most:g} with values "
                "other than 0 and 1. Code it 0/1, or give trials= if it counts successes."
            )
        return []
    if seen.least < 0:
        raise DataError(f"{name} holds a negative count ({seen.least:g}); counts are 0 or more.")
    bound = "0 or more" if kind == "binomial" else "above 0"
    too_low = seen.least_size < 0 or (kind == "poisson" and seen.least_size == 0)
    if too_low or not np.isfinite(seen.most_size):
        worst = seen.least_size if too_low else seen.most_size
        raise DataError(f"{outcome.size_name} holds {worst:g}; it must be finite and {bound}.")
    if kind == "binomial" and seen.excess > 0:
        raise DataError(
            f"{name} has more successes than {outcome.size_name} has trials, by up to "
            f"{seen.excess:g}. `trials` is successes plus failures."
        )
    if seen.fraction:
        return [
            warn(
                f"{name} holds fractional counts. They are used as given, but the p-values hold "
                "only for real counts, not for weights, percentages or proportions."
            )
        ]
    return []
