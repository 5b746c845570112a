"""What the syntax of an expression says about how to evaluate it."""

from __future__ import annotations

import ast
from types import CodeType
from typing import Any, NamedTuple

import pandas as pd

from anofa.data.variables.frame_columns import column
from anofa.design.names import called, matching_column, name_of, plain_column
from anofa.errors import FormulaError

# Put before a called name: it is a function even when a column, such as C, has the same name.
CALLED = "called "

_HANDLES_MISSING = {
    *("fillna", "ffill", "bfill", "combine_first", "nan_to_num"),
    *("isna", "isnull", "notna", "notnull", "isnan", "isfinite"),
}


class Syntax(NamedTuple):
    """An expression ready to run.

    Attributes
    ----------
    computes, multiplies
        Whether it does more than name a column, and whether it takes a product or a power.
    handled
        The names whose missing values it deals with itself, as in `x.fillna(0)`.
    as_labels
        The names that it treats as text, as in `x == "yes"`.
    members
        What it picks out of other objects, as in `other.age` or `other["age"]`.
    """

    program: CodeType
    computes: bool
    multiplies: bool
    handled: set[str]
    as_labels: set[str]
    members: set[str]


def study(code: str, tree: ast.expr, frame: pd.DataFrame) -> Syntax:
    tree = _Renamer(frame.columns).visit(tree)
    multiplies, handled, as_labels, members = False, set(), set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp):
            multiplies |= isinstance(node.op, ast.Mult | ast.Pow)
            if isinstance(node.op, ast.BitXor) and not _is_logical(node.right, frame):
                raise FormulaError(
                    f"In {code}, ^ is not a power; write ** as in I(x**2) or (A + B)**2."
                )
        if isinstance(node, ast.Call) and _last_name(node.func) in _HANDLES_MISSING:
            handled |= {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
        if isinstance(node, ast.Attribute):
            members.add(node.attr)
        elif isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
            members.add(str(node.slice.value))
        as_labels |= {part.id for part in _treated_as_text(node) if isinstance(part, ast.Name)}
    program = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
    computes = plain_column(code, frame.columns) is None
    return Syntax(program, computes, multiplies, handled, as_labels, members)


def _is_logical(node: ast.expr, frame: pd.DataFrame) -> bool:
    if isinstance(node, ast.Name) and node.id in frame.columns:
        return column(frame, node.id).dtype.kind == "b"
    return isinstance(node, ast.Compare)


class _Renamer(ast.NodeTransformer):
    """Give each column one plain name, however it was spelled, and mark the functions."""

    def __init__(self, columns: pd.Index) -> None:
        self.columns = columns

    def visit(self, node: ast.AST) -> Any:
        name = name_of(node)
        # Python refuses its three constants as names, so those stay inside their Q().
        if name not in (None, "None", "True", "False"):
            name = matching_column(str(name), self.columns)
            if name in self.columns:
                return ast.Name(name, getattr(node, "ctx", ast.Load()))
        if isinstance(node, ast.Call) and (function := called(node)):
            node.func = ast.Name(CALLED + function, ast.Load())
        return self.generic_visit(node)


def _last_name(function: ast.expr) -> str:
    if isinstance(function, ast.Attribute):
        return function.attr
    return function.id.removeprefix(CALLED) if isinstance(function, ast.Name) else ""


def _treated_as_text(node: ast.AST) -> list[ast.expr]:
    """Return what is compared with text, or has a method called with text, as in x.isin(["a"])."""
    if isinstance(node, ast.Attribute) and node.attr in ("cat", "str"):
        return [node.value]
    if isinstance(node, ast.Compare):
        operands = [node.left, *node.comparators]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        operands = [node.func.value]
    else:
        return []
    constants = [inner.value for inner in ast.walk(node) if isinstance(inner, ast.Constant)]
    return operands if any(isinstance(value, str) for value in constants) else []
