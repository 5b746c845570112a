"""Columns of any dtype as their plain numpy twins, so that the dtype never changes a result."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from anofa.errors import DataError

NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
EXACT_IN_FLOAT = 2**53


def plain(values: pd.Series) -> pd.Series:
    """Return the column in numpy's types, or as a categorical; text and booleans stay as they are.

    Integers with gaps become floats, unless that would merge two of them.
    """
    dtype = values.dtype
    if isinstance(dtype, np.dtype | pd.CategoricalDtype):
        return values
    if isinstance(dtype, pd.SparseDtype):
        return values.sparse.to_dense()
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        if pa.types.is_dictionary(dtype.pyarrow_dtype):
            return _from_dictionary(values, values.array.__arrow_array__())
        if pa.types.is_decimal(dtype.pyarrow_dtype):
            return from_decimals(values.astype(object))
    if dtype.kind not in "iuf":
        return values
    if dtype.kind in "iu" and not values.hasnans:
        return values.astype(dtype.numpy_dtype)
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind in "iu" and (np.abs(floats) >= EXACT_IN_FLOAT).any():
        return values.astype(object).where(values.notna(), None)
    return pd.Series(floats, values.index)


def from_decimals(values: pd.Series) -> pd.Series:
    """Turn Python's decimals into floats, or into integers where all of them are whole."""
    numbers = [None if pd.isna(value) else value for value in values]
    whole = all(value is None or (value.is_finite() and value == int(value)) for value in numbers)
    if whole:
        exact = [None if value is None else int(value) for value in numbers]
        return pd.Series(exact, values.index, dtype=object).infer_objects()
    return pd.Series(np.array(numbers, dtype=float), values.index)


def _from_dictionary(values: pd.Series, chunks: Any) -> pd.Series:
    """An unordered dictionary lists its values as they came, so they are sorted as text is."""
    decoded = chunks.cast(chunks.type.value_type).to_pylist()
    levels = dictionary_levels(chunks) if chunks.type.ordered else None
    return pd.Series(pd.Categorical(decoded, levels, chunks.type.ordered), values.index)


def dictionary_levels(chunks: Any) -> list[Any]:
    """Return the values of an Arrow dictionary in order; each chunk may have its own."""
    lists = [chunk.dictionary.drop_null().to_pylist() for chunk in chunks.chunks]
    if chunks.type.ordered:
        lists.sort(key=len, reverse=True)  # the longest is likeliest to hold the whole order
    return [value for value in dict.fromkeys(v for each in lists for v in each) if value == value]


def as_numbers(name: str, values: Any, advice: str = "") -> np.ndarray:
    """Return a copy as floats, with NaN for what is missing."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind not in "biuf":
            raise DataError(f"{name} must give numbers, not {values.dtype}.")
        return values.astype(float)
    values = plain(values)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.array(values.to_numpy(), dtype=float)
    if not holds_numbers(values):
        present = values.dropna().astype(object)
        unreadable = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
        example = (unreadable if len(unreadable) else present).iloc[0]
        raise not_numbers(name, f"text or other values such as {example!r}", advice)
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind not in "biuf":
        values = values.astype(object)
        values = values.where(values.notna(), np.nan)
    return np.array(values.to_numpy(dtype=float, na_value=np.nan))


def holds_numbers(values: pd.Series) -> bool:
    """Say whether every value that is present is a number or a boolean."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(values.dropna().unique().tolist(), dtype=object)
    if values.dtype.kind in "biuf":
        return True
    present = values.dropna()
    return not len(present) or pd.api.types.infer_dtype(present) in (*NUMBERS, "boolean")


def not_numbers(name: str, found: str, advice: str = "") -> DataError:
    advice = advice or "Correct or convert the column."
    return DataError(name + f" must hold numbers, but it holds {found}. " + advice)
