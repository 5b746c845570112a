"""The one group-by: what each group of rows must bring back, as sums, minima and maxima.

A group is the rows that agree in their factors, cluster and stratum, and in which of their numbers
are missing. Its columns are named y (the response), n (the trials or exposure) and w (the weight).
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from anofa.data.engines.frames import Source, fetch
from anofa.errors import DataError, LimitError

MAX_GROUPS = 5_000_000
# Each cluster has its own groups, so a sound design can have many more of them.
MAX_CLUSTERED_GROUPS = 20_000_000

Statistics = dict[str, tuple[Any, str]]


class Query(NamedTuple):
    """`keys` are the columns to group by, and `numbers` the expressions for y, n and w.

    `each_row` says that every row is its own cluster, which takes sums of squares of its own.
    """

    source: Source
    keys: Sequence[str]
    numbers: Mapping[str, Any]
    kind: str
    clustered: bool
    each_row: bool


class Groups(NamedTuple):
    labels: dict[str, Any]
    sums: dict[str, np.ndarray]


def run(query: Query, band: float | None = None) -> Groups:
    """Group the rows. With a `band`, y is measured from the multiple of it that lies below."""
    keys = {f"key{i}": query.source.col(key) for i, key in enumerate(query.keys)}
    frame = query.source.select(**keys, **query.numbers)
    flags = {f"no_{name}": _flag(_is_missing(nw.col(name))) for name in query.numbers}
    if "w" in query.numbers:
        flags["zero_w"] = _flag(nw.col("w") == 0)
    if query.kind == "poisson" and "n" in query.numbers:
        flags["unexposed"] = _flag((nw.col("n") == 0) & (nw.col("y") == 0))
    if band is not None:
        floor = nw.when(_is_missing(nw.col("y"))).then(0.0).otherwise((nw.col("y") / band).floor())
        frame = frame.with_columns(origin=floor.cast(nw.Float64) * band)
        frame = frame.with_columns(y=nw.col("y") - nw.col("origin"))
        flags["origin"] = nw.col("origin")
    statistics = _checks(query) | _totals(query)
    if flags:
        frame = frame.with_columns(**flags, **{k: e for k, (e, _) in statistics.items()})
    reductions = [getattr(nw.col(name), how)() for name, (_, how) in statistics.items()]
    most = MAX_CLUSTERED_GROUPS if query.clustered else MAX_GROUPS
    groups = frame.group_by(*keys, *flags).agg(nw.len().alias("rows"), *reductions)
    groups = groups.collect() if groups.implementation.is_dask() else fetch(groups, most + 1)
    if not len(groups):
        raise DataError("The data have no rows.")
    labels = dict(zip(query.keys, (groups[key] for key in keys), strict=True))
    if len(groups) > most:
        widest = max(labels, key=lambda key: labels[key].n_unique())
        raise LimitError(
            f"The data fill more than {most:,} cells, the most that are brought back from an "
            f"engine. {widest!r} has the most levels: if it is an ID, leave it out."
        )
    sums = {
        name: np.array(groups[name].cast(nw.Float64).to_numpy(), dtype=float)
        for name in ("rows", *flags, *statistics)
    }
    return Groups(labels, sums)


def _flag(condition: Any) -> Any:
    return nw.when(condition).then(1).otherwise(0)


def _is_missing(values: Any) -> Any:
    return values.is_null() | values.is_nan()


def _checks(query: Query) -> Statistics:
    """The unweighted numbers by which the rows are checked and counted."""
    y, n, w = nw.col("y"), nw.col("n"), nw.col("w")
    wanted: Statistics = {}
    if "w" in query.numbers:
        wanted |= {"least_weight": (w, "min"), "most_weight": (w, "max")}
    if "y" not in query.numbers:
        return wanted
    wanted |= {"total": (y, "sum"), "least": (y, "min"), "most": (y, "max")}
    if query.kind == "gaussian":
        return wanted
    fraction = (y - y.round(0)).abs()
    if "n" in query.numbers:
        if query.kind == "binomial":
            fraction = fraction + (n - n.round(0)).abs()
        wanted |= {
            "size": (n, "sum"),
            "least_size": (n, "min"),
            "most_size": (n, "max"),
            "excess": (y - n, "max"),
            "empty": (_flag(n == 0), "sum"),
        }
    return wanted | {"fraction": (fraction, "max")}


def _totals(query: Query) -> Statistics:
    """The weighted sums that the fits need, named by their products; what is absent counts as 1."""
    y, n = nw.col("y"), nw.col("n")
    names = []
    if "w" in query.numbers:
        names += ["wy"] if query.kind == "count" else ["wy", "wn", "w1"]
    if query.each_row:
        names += ["wwy"] if query.kind == "count" else ["wwyy", "wwyn", "wwnn"]

    def product(letters: str) -> Any:
        terms = [nw.col(letter) for letter in letters if letter in query.numbers]
        return functools.reduce(operator.mul, terms) if terms else None

    wanted = {name: product(name) for name in names}
    if query.kind != "count":
        rate = y / nw.when(n > 0).then(n).otherwise(1.0) if "n" in query.numbers else y
        wanted["squares"] = product("wy") * rate
        if query.kind == "poisson":
            wanted["entropy"] = product("wy") * nw.when(rate > 0).then(rate).otherwise(1.0).log()
    return {name: (values, "sum") for name, values in wanted.items() if values is not None}
