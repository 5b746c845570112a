"""Count where the data live: one group-by through narwhals, with only the cells brought back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy.special import xlogy

from anofa.data.levels import is_factor, read_factors
from anofa.data.outcomes import Extremes, Outcome, check_outcome, not_numbers, text_advice
from anofa.data.sample import Sample, drop_missing, factor_gaps
from anofa.data.variables import Scope, Variable, evaluate, plain_column, unknown_column
from anofa.errors import DataError, LimitError, is_number

MAX_GROUPS = 5_000_000
_BRING_IT = "If the data fit in memory, convert them to pandas first."


def pooled_sample(
    variables: Sequence[str], outcome: Outcome, data: Any, scope: Scope, missing: str, crossed: bool
) -> Sample:
    frame = _wrap(data)
    schema = frame.collect_schema()
    sources = [_source(name, schema) for name in variables]
    for name, source in zip(variables, sources, strict=True):
        if not crossed and schema[source].is_numeric() and not name.startswith("C("):
            raise DataError(
                f"{name!r} is a number, so a covariate, which cannot be reduced to cell totals in "
                f"the engine. If it is a factor, write C({name}). {_BRING_IT}"
            )
    keys = list(dict.fromkeys(sources))
    origin = 0.0
    labels, sums = _group(frame, schema, keys, outcome, origin)
    if outcome.kind == "gaussian" and _cancels(sums):
        origin = float(np.nanmedian(sums["least"]))
        labels, sums = _group(frame, schema, keys, outcome, origin)
    evaluated: list[Variable] = [evaluate(name, labels, scope) for name in variables]
    assert crossed or all(map(is_factor, evaluated))
    factors, codes = read_factors(evaluated, crossed)
    rows = sums["rows"]
    sample = Sample(factors, codes, sums.get("total", rows), rows=rows, origin=origin)
    gaps = factor_gaps(sample)
    for name, flag in ((str(outcome.response), "no_response"), (outcome.size_name, "no_size")):
        if flag in sums:
            gaps[name] = sums[flag] > 0
    sample = drop_missing(sample, gaps, missing, outcome)
    if outcome.response is not None:
        kept = ~np.logical_or.reduce(list(gaps.values()))
        _add_spread(sample, outcome, {name: values[kept] for name, values in sums.items()})
    return sample


def _wrap(data: Any) -> Any:
    try:
        return nw.from_native(data)
    except TypeError:
        raise DataError(
            "`data` must be a data frame, a dict of columns or a path, not a "
            f"{type(data).__name__}. For an array of counts, use anofa.ANOFA(array)."
        ) from None


def _source(code: str, schema: Any) -> str:
    name = plain_column(code, schema)
    if name is None:
        raise DataError(
            f"{code} is an expression, which cannot be pushed down to the engine. Add it there "
            f"as a column, and name that column. {_BRING_IT}"
        )
    if name not in schema:
        raise unknown_column(name, schema)
    return name


def _number(name: str, schema: Any, advice: str = "") -> Any:
    if not (schema[name].is_numeric() or schema[name] == nw.Boolean):
        raise not_numbers(repr(name), f"values of type {schema[name]}", advice)
    return nw.col(name).cast(nw.Float64)


def _size(outcome: Outcome, schema: Any) -> Any:
    if is_number(outcome.size):
        return nw.lit(float(outcome.size), nw.Float64)
    if not isinstance(outcome.size, str):
        raise DataError(f"With this kind of frame, {outcome.size_role} must name a column.")
    if outcome.size not in schema:
        raise unknown_column(outcome.size, schema, f"{outcome.size_role}=")
    return _number(outcome.size, schema)


def _statistics(outcome: Outcome) -> dict[str, tuple[Any, str]]:
    """Name what each cell needs: an expression of the columns y and n, and how to reduce it."""
    y, n = nw.col("y"), nw.col("n")
    wanted = {"total": (y, "sum"), "least": (y, "min"), "most": (y, "max")}
    if outcome.kind == "gaussian":
        return wanted | {"squares": (y * y, "sum")}
    fraction = (y - y.round(0)).abs()
    divisor = 1.0
    if outcome.size is not None:
        divisor = nw.when(n > 0).then(n).otherwise(1.0)  # type: ignore[assignment]
        if outcome.kind == "binomial":
            fraction = fraction + (n - n.round(0)).abs()
        wanted |= {
            "size": (n, "sum"),
            "least_size": (n, "min"),
            "most_size": (n, "max"),
            "excess": (y - n, "max"),
            "filled": (nw.when(n > 0).then(1.0).otherwise(0.0), "sum"),
        }
    wanted["fraction"] = fraction, "max"
    if outcome.kind != "count":
        wanted["squares"] = y * y / divisor, "sum"
    if outcome.kind == "poisson":
        rate = y / divisor
        wanted["entropy"] = y * nw.when(rate > 0).then(rate).otherwise(1.0).log(), "sum"
    return wanted


def _group(
    frame: Any, schema: Any, keys: list[str], outcome: Outcome, origin: float
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    # Renaming the keys keeps users' column names clear of ours, and of the engines' quoting rules.
    groups = {f"key{i}": nw.col(key) for i, key in enumerate(keys)}
    if not groups:
        raise DataError(f"The formula names no factor to group by. {_BRING_IT}")
    numbers, flags = {}, {}
    if outcome.response is not None:
        response = _number(_source(outcome.response, schema), schema, text_advice(outcome))
        numbers["y"] = response - origin if origin else response
        flags["no_response"] = _is_missing("y")
        if outcome.size is not None:
            numbers["n"], flags["no_size"] = _size(outcome, schema), _is_missing("n")
    reduced = frame.select(**groups, **numbers)
    statistics = _statistics(outcome) if numbers else {}
    if numbers:
        reduced = reduced.with_columns(**flags, **{k: e for k, (e, _) in statistics.items()})
    reductions = [getattr(nw.col(name), how)() for name, (_, how) in statistics.items()]
    cells = reduced.group_by(*groups, *flags).agg(nw.len().alias("rows"), *reductions)
    if isinstance(cells, nw.LazyFrame):
        capped = cells if cells.implementation.is_dask() else cells.head(MAX_GROUPS + 1)
        cells = capped.collect()
    if not len(cells):
        raise DataError("The data have no rows.")
    if len(cells) > MAX_GROUPS:
        widest = max(range(len(keys)), key=lambda i: cells[f"key{i}"].n_unique())
        raise LimitError(
            f"The data fill more than {MAX_GROUPS:,} cells, the most that are brought back from an "
            f"engine. {keys[widest]!r} has the most levels: if it is an ID, leave it out."
        )
    labels = {key: _labels(cells[f"key{i}"], frame, key, schema[key]) for i, key in enumerate(keys)}
    sums = {
        name: np.array(cells[name].cast(nw.Float64).to_numpy(), dtype=float)
        for name in ("rows", *flags, *statistics)
    }
    return pd.DataFrame(labels), sums


def _is_missing(name: str) -> Any:
    values = nw.col(name)
    return nw.when(values.is_null() | values.is_nan()).then(1).otherwise(0)


def _labels(values: Any, frame: Any, key: str, dtype: Any) -> pd.Series:
    """Return a grouping column as pandas would hold it, declared order included."""
    native = values.to_native()
    if isinstance(native, pd.Series):
        return native.reset_index(drop=True)
    levels = None
    if dtype == nw.Enum:
        levels = list(dtype.categories)
    elif dtype == nw.Categorical and frame.implementation.is_pyarrow():
        dictionary = frame.to_native()[key].unify_dictionaries().chunk(0).dictionary
        levels = dictionary.drop_null().to_pylist()
    items = values.to_list()
    return pd.Series(items if levels is None else pd.Categorical(items, levels))


def _cancels(sums: dict[str, np.ndarray]) -> bool:
    """Say whether the mean is so far from zero that sums of squares would lose their digits."""
    usable = (sums["no_response"] == 0) & np.isfinite(sums["squares"])
    squares, total, rows = (sums[name][usable] for name in ("squares", "total", "rows"))
    return bool(squares.sum() > 1e4 * (squares - total**2 / rows).sum())


def _add_spread(sample: Sample, outcome: Outcome, sums: dict[str, np.ndarray]) -> None:
    seen = {
        name: float(sums[name].min() if name.startswith("least") else sums[name].max())
        for name in Extremes._fields
        if name in sums
    }
    sample.notes += check_outcome(outcome, Extremes(**{"fraction": 0.0} | seen))
    if outcome.kind == "count":
        return
    total = sums["total"]
    sample.size = size = sums.get("size", sums["rows"])
    sample.rows = sums.get("filled", sums["rows"])
    rate = total / np.where(size > 0, size, 1)
    varies = (sums["most"] > sums["least"]) | ("size" in sums)
    sample.within = np.maximum(sums["squares"] - total * rate, 0) * varies
    if outcome.kind == "poisson":
        sample.within_deviance = max(2 * (sums["entropy"] - xlogy(total, rate)).sum(), 0)
