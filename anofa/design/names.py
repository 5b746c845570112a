"""The names inside a variable of a formula: `C(dose)` and `Q("dose")` both name the column dose."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from collections.abc import Container, Iterable
from typing import Any

FACTOR_CALLS = ("C", "factor", "as_factor")
STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_AS_FACTOR = re.compile(rf"({STRING})|(?<![\w.])as\s*\.\s*factor(?=\s*\()")


def expression(code: str) -> ast.expr | None:
    """Return the syntax tree of a variable, with every name as typed; None if it is not Python."""
    source = _AS_FACTOR.sub(lambda match: match[1] or "as_factor", code)
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        return None
    if not source.isascii():
        # Python folds look-alike letters, such as the micro sign into mu; column names do not.
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = ast.get_source_segment(source, node) or node.id
    return tree


def called(node: ast.AST | None) -> str | None:
    """Return the name of the plain function that a node calls."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def name_of(node: ast.AST) -> str | None:
    """Return the name that `x`, `Q("x")` or R's `Solar.R` spells."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name | ast.Attribute):
        stem = name_of(node.value)
        return stem and f"{stem}.{node.attr}"
    if isinstance(node, ast.Call) and called(node) == "Q" and node.args:
        first = node.args[0]
        return str(first.value) if isinstance(first, ast.Constant) else None
    return None


def names_in(code: str) -> set[str]:
    """Return every name by which a variable might refer to a column."""
    tree = expression(code)
    if tree is None:
        return {code}
    functions = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    found = (name_of(node) for node in ast.walk(tree) if id(node) not in functions)
    return {code, *filter(None, found)}


def matching_column(name: str, columns: Iterable[Any]) -> str:
    """Return the column of that name or else the one that only looks the same, as µg and μg do."""
    if name.isascii() or name in columns:
        return name
    folded = unicodedata.normalize("NFKC", name)
    alike = [
        c for c in columns if isinstance(c, str) and unicodedata.normalize("NFKC", c) == folded
    ]
    return alike[0] if len(alike) == 1 else name


def columns_in(codes: Iterable[str], columns: Iterable[Any]) -> list[Any]:
    """Return the columns that some variables use."""
    known = list(columns)
    codes = set(codes)
    spelled = {name for code in codes.difference(known) for name in names_in(code)}
    names = codes | {matching_column(name, known) for name in spelled}
    return [name for name in known if name in names]


def plain_column(code: str, columns: Iterable[Any] = ()) -> str | None:
    """Return the column that `x`, `Q("x")` or `C(x, ...)` names, and None for an expression."""
    if code in columns:
        return code
    node = expression(code)
    if node is None:
        return code
    while isinstance(node, ast.Call) and called(node) in FACTOR_CALLS and node.args:
        node = node.args[0]
    name = name_of(node)
    if name is None or (isinstance(node, ast.Attribute) and name not in columns):
        return None
    return matching_column(name, columns)


def marks_factor(code: str, columns: Container[Any] = ()) -> bool:
    """Say whether the variable is wrapped in C(), factor() or as.factor()."""
    return code not in columns and called(expression(code)) in FACTOR_CALLS


def bound_columns(code: str | None) -> list[str]:
    """Return the arguments of `cbind(successes, failures)`, and nothing for any other variable."""
    node = expression(code) if code and code.startswith("cbind") else None
    if isinstance(node, ast.Call) and called(node) == "cbind":
        return [ast.unparse(part) for part in (*node.args, *(k.value for k in node.keywords))]
    return []


def quoted(name: str) -> str:
    """Write a column's name as a formula needs it."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f'Q("{name}")' if name.isprintable() and not {'"', "\\"} & set(name) else f"Q({name!r})"


def words_of(name: Any) -> str:
    """Spell out SubjectID or subject_id as "subject id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", spaced)).lower()
