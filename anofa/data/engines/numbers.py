"""The response, the trials and the weights, as expressions of an engine."""

from __future__ import annotations

import ast
import operator
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from anofa.data.engines.frames import Source, fetch
from anofa.data.variables.dtypes import not_numbers
from anofa.data.variables.evaluation import Scope
from anofa.data.variables.outcomes import Outcome, text_advice
from anofa.data.variables.responses import read_responses, successes_and_failures
from anofa.design.names import expression
from anofa.errors import is_number
from anofa.notes import Note

# Enough of a text response's values to show that there are not just two.
_VALUES_SHOWN = 10


def read_numbers(
    source: Source, outcome: Outcome, weights: Any, scope: Scope
) -> tuple[dict[str, Any], list[Note]]:
    """Return the expressions for y, n and w, as far as they are given, and notes on them."""
    numbers: dict[str, Any] = {}
    notes: list[Note] = []
    if parts := successes_and_failures(outcome):
        successes, failures = (_difference(source, part) for part in parts)
        numbers = {"y": successes, "n": successes + failures}
    elif outcome.response is not None:
        name = source.column(outcome.response)
        if outcome.kind == "binomial" and not (outcome.grouped or source.is_number(name)):
            numbers["y"], notes = _binary(source, name, outcome.response, scope)
        else:
            numbers["y"] = _number(source, name, text_advice(outcome))
    if is_number(outcome.size):
        numbers["n"] = nw.lit(float(outcome.size), nw.Float64)
    elif outcome.size is not None:
        numbers["n"] = _number(source, source.column(outcome.size, outcome.size_role))
    if weights is not None:
        numbers["w"] = _number(source, source.column(weights, "weights"))
    return numbers, notes


def _number(source: Source, name: str, advice: str = "") -> Any:
    if not source.is_number(name):
        raise not_numbers(repr(name), f"values of type {source.schema[name]}", advice)
    return source.col(name).cast(nw.Float64)


def _difference(source: Source, code: str) -> Any:
    """Read a column or, as in cbind(s, n - s), the difference of two."""
    node = expression(code)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub) and code not in source.schema:
        return operator.sub(*(_difference(source, ast.unparse(n)) for n in (node.left, node.right)))
    if isinstance(node, ast.Constant) and isinstance(node.value, int):
        return nw.lit(float(node.value), nw.Float64)
    return _number(source, source.column(code))


def _binary(source: Source, name: str, code: str, scope: Scope) -> tuple[Any, list[Note]]:
    """Fetch the two levels of a text response, and let the reader of rows choose the success."""
    values = source.select(level=source.col(name)).group_by("level").agg(nw.len())
    levels, _ = source.labels(name, fetch(values, _VALUES_SHOWN)["level"])
    if source.has_accidental_order(name):
        levels = levels.astype(object)
    read = read_responses([code], "binomial", pd.DataFrame({name: levels}), scope)
    text = source.col(name).cast(nw.String)
    successes = [str(level) for level in levels[read.values[:, 0] == 1]]
    failures = [str(level) for level in levels[read.values[:, 0] == 0]]
    number = nw.when(text.is_in(failures)).then(0.0).otherwise(float("nan"))
    return nw.when(text.is_in(successes)).then(1.0).otherwise(number), read.notes
