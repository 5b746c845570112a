"""Evaluate the variables of a formula: names come from the data, then from the caller."""

from __future__ import annotations

import ast
import builtins
import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from anofa.errors import AnofaError, DataError, FormulaError, listing, suggestion

Scope = Mapping[str, Any]

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_FROM_R = {"factor": "C()", "offset": "exposure=", "Error": "subject=", "cbind": "trials="}
_HANDLES_MISSING = ("fillna", "isna", "isnull", "notna", "notnull", "nan_to_num", "isfinite")


class Variable(NamedTuple):
    """A variable's values. `categorical`, `levels` and `coding` come from C()."""

    name: str
    label: str
    values: Any
    categorical: bool = False
    levels: Any = None
    coding: Any = None
    missing: np.ndarray | None = None


class _Categorical(NamedTuple):
    data: Any
    contrast: Any = None
    levels: Any = None


def caller_scope() -> Scope:
    """Return the names visible where the user called into the package."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "anofa":
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals, {"np": np})


def plain_column(code: str, columns: Iterable[Any]) -> str | None:
    """Return the column that `x`, `Q("x")` or `C(x, ...)` names, and None for an expression."""
    if code in columns:
        return code
    try:
        node = ast.parse(code, mode="eval").body
    except SyntaxError:
        return code
    while isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
        first = node.args[0]
        if node.func.id == "Q" and isinstance(first, ast.Constant):
            return str(first.value)
        if node.func.id != "C":
            break
        node = first
    return node.id if isinstance(node, ast.Name) else None


def unknown_column(name: Any, columns: Iterable[Any], role: str = "") -> DataError:
    known = list(columns)
    hint = suggestion(name, known)
    if hint and not hint.split("'")[-2 if "'" in hint else 0].isidentifier() and not role:
        hint += ' In a formula, write an odd name as Q("odd name").'
    if not hint and not role:
        hint = " If the data are a grid of counts, read them with anofa.read_grid (or --grid)."
    return DataError(
        f"{role}{name!r} is not a column of the data, which has {listing(known, 12)}.{hint}"
    )


def column(frame: pd.DataFrame, name: Any, role: str = "") -> pd.Series:
    if not isinstance(name, str | int) or name not in frame.columns:
        raise unknown_column(name, frame.columns, role)
    values = frame[name]
    if values.ndim > 1:
        raise DataError(f"The data have more than one column named {name!r}; rename them.")
    return values


def evaluate(code: str, frame: pd.DataFrame, scope: Scope) -> Variable:
    if code in frame.columns:
        return Variable(code, code, column(frame, code))
    names = _Names(frame, scope)
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError:
        raise unknown_column(code, frame.columns) from None
    for node in ast.walk(tree):
        # A called name is a function even when a column, such as C or Q, has the same name.
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            node.func.id = _Names.CALLED + node.func.id
        if (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.BitXor)
            and isinstance(node.right, ast.Constant)
        ):
            raise FormulaError(
                f"In {code}, ^ is not a power; write ** as in I(x**2) or (A + B)**2."
            )
    undefined: list[str] = []
    try:
        with np.errstate(all="ignore", invalid="call", call=lambda why, _: undefined.append(why)):
            values = eval(compile(tree, "<formula>", "eval"), {}, names)
    except AnofaError:
        raise
    except Exception as error:
        raise FormulaError(f"{code} cannot be evaluated: {type(error).__name__}: {error}") from None
    source = plain_column(code, frame.columns)
    variable = Variable(code, source or code, values)
    if isinstance(values, _Categorical):
        variable = Variable(code, source or code, values.data, True, values.levels, values.contrast)
    if source is not None and not hasattr(variable.values, "__len__"):
        raise unknown_column(source, frame.columns)
    variable = variable._replace(values=aligned(code, variable.values, frame))
    if source is not None or any(word in code for word in _HANDLES_MISSING):
        return variable
    missing = frame[names.used].isna().any(axis=1).to_numpy(dtype=bool)
    if undefined and np.asarray(pd.isna(variable.values))[~missing].any():
        raise DataError(f"{code} is undefined for some rows; filter them out, or change it.")
    # I(age > 40) is False for an unknown age, which would count that row as young.
    return variable._replace(missing=missing)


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
    return values if isinstance(values, pd.Series) else pd.Series(values)


class _Names(dict[str, Any]):
    CALLED = "called "

    def __init__(self, frame: pd.DataFrame, scope: Scope) -> None:
        self.frame, self.scope = frame, scope
        self.used: list[str] = []

    def __missing__(self, name: str) -> Any:
        if name.startswith(self.CALLED):
            return self._function(name.removeprefix(self.CALLED))
        if name not in self.frame.columns:
            for source in (self.scope, _PATSY, vars(builtins)):
                if name in source:
                    return source[name]
        values = column(self.frame, name)
        self.used.append(name)
        if values.dtype.kind in "iu" and values.dtype.itemsize < 8:
            # Arithmetic in a formula would wrap around in a small integer type.
            return values.astype("int64" if isinstance(values.dtype, np.dtype) else "Int64")
        return values

    def _function(self, name: str) -> Any:
        own = {"C": _Categorical, "Q": self.__missing__, "I": _PATSY["I"]}
        for source in (own, self.scope, _PATSY, vars(builtins)):
            if callable(source.get(name)):
                return source[name]
        advice = _FROM_R.get(name, f"np.{name}()" if hasattr(np, name) else "a function in scope")
        raise FormulaError(f"The formula calls {name}(), which is not defined; use {advice}.")
