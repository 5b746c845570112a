"""Find a column of a frame by its name, or line up an array with the frame's rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.variables.dtypes import as_numbers, plain
from anofa.design.names import quoted
from anofa.errors import DataError, listing, suggestion
from anofa.files.notes import FILE_COLUMNS, VALUE_CODES
from anofa.messages import Text

# Grids typed by hand are small, and looking at a larger frame would take time.
_MOST_GRID_ROWS = 200


def unknown_column(name: Any, columns: Iterable[Any], role: str = "", hint: str = "") -> DataError:
    """Return the error for a name that is not there; `hint` is for when no column is like it.

    `role` is the argument that gave the name, or else words to put before it.
    """
    known = list(columns)
    if near := suggestion(name, known):
        hint = near
        meant = next(str(column) for column in known if near == suggestion(column, [column]))
        if quoted(meant) != meant and not role:
            hint += f" In a formula, write it as {quoted(meant)}."
    named = argument_name(role, name) if role.isidentifier() else f"{role}{name!r}"
    return DataError(named + f" is not a column of the data, which has {listing(known, 12)}.{hint}")


def absent_column(name: Any, frame: pd.DataFrame, role: str = "") -> DataError:
    hint = ""
    if not role and _looks_like_grid(frame):
        hint = " If the data are a grid of counts, read them with anofa.read_grid (or --grid)."
    return unknown_column(name, frame.attrs.get(FILE_COLUMNS, frame.columns), role, hint)


def _looks_like_grid(frame: pd.DataFrame) -> bool:
    """A grid has labels that tell its rows apart, and then two or more columns of counts."""
    if len(frame) > _MOST_GRID_ROWS:
        return False
    counts = [
        values.dtype.kind in "iuf" and bool(((values >= 0) & (values % 1 == 0)).all())
        for _, values in frame.items()
    ]
    labels = counts.count(False)
    if len(counts) - labels < 2 or any(counts[:labels]):
        return False
    side = frame.iloc[:, :labels]
    if not labels:
        return (
            not isinstance(frame.index, pd.RangeIndex) or "unnamed" in str(frame.columns[0]).lower()
        )
    return all(d.kind != "f" for d in side.dtypes) and not side.astype(str).duplicated().any()


def column(frame: pd.DataFrame, name: Any, role: str = "") -> pd.Series:
    if not isinstance(name, str | int) or name not in frame.columns:
        raise absent_column(name, frame, role)
    values = frame[name]
    if values.ndim > 1:
        raise DataError(f"The data have more than one column named {name!r}; rename them.")
    return plain(values)


def value_codes(frame: pd.DataFrame, name: Any, values: pd.Series) -> pd.Series | None:
    """Return the numbers behind the labels of an SPSS or Stata variable; None if it has none."""
    codes = frame.attrs.get(VALUE_CODES, {}).get(name)
    if not codes or not isinstance(values.dtype, pd.CategoricalDtype):
        return None
    levels = values.dtype.categories
    if not all(level in codes for level in levels):
        return None
    numbers = np.array([*(codes[level] for level in levels), np.nan], dtype=float)
    return pd.Series(numbers[values.array.codes], values.index)


def aligned(name: str, values: Any, frame: pd.DataFrame) -> Any:
    """Return one value for each row of the frame, as a Series or a matrix."""
    has_rows = hasattr(values, "__len__") and np.ndim(values) in (1, 2)
    if not has_rows or len(values) != len(frame):
        raise DataError(
            f"{name} does not give one value for each of the {len(frame):,} rows of the data."
            + suggestion(name, frame.columns)
        )
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(frame.index):
        raise DataError(f"{name} has another index than the data; align the two first.")
    if np.ndim(values) == 2:
        matrix = np.asarray(values)
        return matrix if matrix.shape[1] > 1 else pd.Series(matrix[:, 0])
    return plain(values if isinstance(values, pd.Series) else pd.Series(values))


def argument_name(role: str, given: Any) -> str:
    """Name an argument in a message: trials='n' for a column, and trials for an array."""
    return Text("`{role}={given!r}`", role=role, given=given) if np.isscalar(given) else role


def argument_values(role: str, given: Any, frame: pd.DataFrame) -> pd.Series:
    """Read an argument such as cluster=, which names a column or has a value for each row."""
    if isinstance(given, str):
        return column(frame, given, role)
    if np.ndim(given) != 1 or len(given) != len(frame):
        raise DataError(
            Text("`{role}=` must name one column, ", role=role)
            + f"or give one value for each of the {len(frame):,} rows of the data."
        )
    return aligned(role, given, frame)


def argument_numbers(role: str, given: Any, frame: pd.DataFrame) -> np.ndarray:
    values = argument_values(role, given, frame)
    codes = value_codes(frame, given, values) if isinstance(given, str) else None
    return as_numbers(argument_name(role, given), values if codes is None else codes)
