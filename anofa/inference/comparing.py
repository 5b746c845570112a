"""What the families share when they name, or check, the models that they compare."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ
from anofa.errors import OptionError, listing

_MOST_NAMED = 24


def check_nested(formulas: Sequence[str], terms: Sequence[set[Any]]) -> None:
    for i in range(1, len(terms)):
        if not terms[i - 1] <= terms[i]:
            raise OptionError(
                f"{formulas[i - 1]!r} and {formulas[i]!r} are not nested: each has a term that the "
                "other lacks, so no test compares them."
            )


def models_table(names: Sequence[str], models: Sequence[Sequence[str]], typ: Typ) -> pd.DataFrame:
    """Lay out the null and the alternative model of each named row."""
    table = pd.DataFrame(models, pd.Index(names, name="term"), ["null", "alternative"])
    table.attrs = {"title": f"Models compared, {DESCRIPTIONS[typ]}", "notes": []}
    return table


def rows_short_of_df(names: Sequence[str], df: np.ndarray, nominal: np.ndarray) -> str:
    """List the rows whose df are fewer than their levels promise; empty if there are none."""
    rows = np.flatnonzero(df < nominal).tolist()
    short = [f"{names[i]} ({df[i]:.0f} of {nominal[i]:.0f})" for i in rows]
    return listing(short, _MOST_NAMED, quote=False)
