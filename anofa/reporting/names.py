"""The names that a reader sees: "Sex at birth × dose" for ``Q("Sex at birth"):C(dose)``."""

from __future__ import annotations

import ast
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from anofa.design.names import bound_columns
from anofa.messages import Part, TermName, Text, reworded

TIMES = " × "

# Calls that only say how to read a column, and calls that are better put in words.
_WRAPPERS = ("C", "I", "factor", "as_factor")
_IN_WORDS = {
    "center": "centred",
    "scale": "standardized",
    "standardize": "standardized",
    "poly": "polynomial",
    "bs": "spline",
    "cr": "spline",
    "cc": "spline",
    "cut": "grouped",
    "qcut": "grouped",
}
_QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""


class _Unwrap(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        called = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        first = node.args[0] if node.args else None
        if called == "Q" and isinstance(first, ast.Constant):
            return ast.Name(str(first.value))
        if first is not None and called in _WRAPPERS:
            return self.visit(first)
        if first is not None and called in _IN_WORDS:
            return ast.Name(f"{ast.unparse(self.visit(first))} ({_IN_WORDS[called]})")
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in ("np", "numpy", "pd", "math"):
            return ast.Name(node.attr)
        return self.generic_visit(node)


@functools.lru_cache(1024)
def plain_variable(code: str) -> str:
    """Take the formula's machinery off one variable; what is not code stays as it is."""
    python = re.sub(r"`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", code)
    if "(" not in python:
        return code
    try:
        tree = ast.parse(python.replace("as.factor(", "factor("), mode="eval")
    except (SyntaxError, ValueError):
        return code
    written = ast.unparse(tree)
    plain = ast.unparse(_Unwrap().visit(tree))
    if plain == written:
        return code
    return re.sub(r" \*\* ([23])(?![\d.])", lambda power: "²³"[int(power[1]) - 2], plain)


def _outermost(text: str) -> Iterator[re.Match[str]]:
    """Yield each sign, or quoted piece, after which no bracket is open."""
    depth = 0
    for match in re.finditer(rf"{_QUOTED}|.", text, re.S):
        if match[0] in ("(", "[", "{"):
            depth += 1
        elif match[0] in (")", "]", "}"):
            depth -= 1
        if not depth:
            yield match


def split_code(text: str, signs: str) -> list[str]:
    """Split at the signs that lie outside all brackets and quotes."""
    cuts = [match.start() for match in _outermost(text) if match[0] in set(signs)]
    return [text[start + 1 : end] for start, end in itertools.pairwise([-1, *cuts, len(text)])]


def _first_variable(text: str) -> str:
    """Return the call, or the name in backticks, with which the text starts."""
    ends = (match.end() for match in _outermost(text) if match[0].endswith((")", "`")))
    return text[: next(ends, len(text))]


def plain_variables(codes: Iterable[str]) -> dict[str, str]:
    """Name each variable, keeping apart two that come from one column, as x and C(x) do."""
    names = {code: plain_variable(code) for code in codes}
    uses = Counter(names.values())
    for code, name in names.items():
        if uses[name] > 1 and code.startswith(("C(", "factor(", "as.factor(")):
            names[code] = f"{name} (as a factor)"
    return names


@functools.lru_cache(16)
def plain_response(formula: str) -> str | None:
    """Name the left side of a formula; None if it is empty, or lists several measures."""
    responses = split_code(split_code(formula, "~")[0], "+")
    code = responses[0].strip()
    if len(responses) > 1 or "~" not in formula or not code:
        return None
    return plain_variable(next(iter(bound_columns(code)), code))


class PlainNames:
    """Plain names for the terms of one table, and for the text around it."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self.variables = dict(variables)

    def label(self, name: Any) -> str:
        """Name a level of the index, or of a crosstab's columns."""
        return "" if name is None else self.variables.get(name, str(name))

    def factors(self, term: Any) -> list[str]:
        return [self.variables.get(code) or plain_variable(code) for code in self._codes(str(term))]

    def term(self, term: Any, joint: str = TIMES) -> str:
        factors = self.factors(term)
        # A factor called Total must not pass for the table's own Total.
        if factors in (["Total"], ["Residual"], ["Error"]) and factors != [term]:
            return f"{factors[0]} (the variable)"
        return joint.join(factors)

    def formula(self, text: str) -> str:
        """Write a formula, or one side of it, with plain names."""
        written = ""
        while start := re.search(r"`|[\w.]+\(", text):
            rest = text[start.start() :]
            code = _first_variable(rest)
            written += text[: start.start()] + (self.variables.get(code) or plain_variable(code))
            text = rest[len(code) :]
        return written + text

    def text(self, text: str, joint: str = ":") -> Text:
        """Give the terms in a title or a note their plain names."""

        def plain(part: Part) -> Part:
            if not isinstance(part, TermName):
                return part
            return self.formula(part.code) if part.is_model else joint.join(self.factors(part.code))

        return reworded(text, plain)

    def find(self, wanted: Any, terms: Iterable[Any]) -> Any:
        """Return the term that has the wanted factors, named in any order and way, or None."""
        terms = list(terms)
        if isinstance(wanted, str) and wanted in terms:
            return wanted
        if isinstance(wanted, str):
            readings = [[wanted], split_code(wanted, ":*×"), re.split("[:*×]", wanted)]
        elif isinstance(wanted, Sequence):
            readings = [list(map(str, wanted))]
        else:
            return None
        for codes in readings:
            stripped = [code.strip() for code in codes]
            named = sorted(self.variables.get(code) or plain_variable(code) for code in stripped)
            for term in terms:
                if sorted(name.strip() for name in self.factors(term)) == named:
                    return term
        return None

    def _codes(self, term: str) -> list[str]:
        """Split a term at its colons, but for those inside the name of a variable."""
        if all(piece in self.variables for piece in term.split(":")):
            return term.split(":")
        codes, rest = [], f"{term}:"
        while rest:
            known = [code for code in self.variables if rest.startswith(f"{code}:")]
            codes.append(max(known, key=len) if known else split_code(rest[:-1], ":")[0])
            rest = rest[len(codes[-1]) + 1 :]
        return codes


def in_words(items: Sequence[str]) -> str:
    """Return "A", "A and B" or "A, B and C"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
