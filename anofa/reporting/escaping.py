"""Keep users' names and labels as plain text in every format."""

from __future__ import annotations

import html
import re
from collections.abc import Callable

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        "≤": r"\ensuremath{\leq}",
        "≥": r"\ensuremath{\geq}",
        "−": r"\ensuremath{-}",
        "∞": r"\ensuremath{\infty}",
    }
    | {
        letter: rf"\ensuremath{{\{name}}}"
        for letter, name in zip(
            "αβγδεζηθικλμνξπρστυφχψωΔΣΩ",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "  # noqa: SIM905
            "sigma tau upsilon phi chi psi omega Delta Sigma Omega".split(),
            strict=True,
        )
    }
)


def plain(text: str) -> str:
    """Line breaks and terminal codes would break a row, so they become spaces."""
    return _CONTROL.sub(" ", text)


def to_html(text: str) -> str:
    return html.escape(plain(text))


def to_latex(text: str) -> str:
    return plain(text).translate(_LATEX).replace("--", "-{}-")


def to_markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(plain(text), quote=False))
    return re.sub(r"^([#+-])", r"\\\1", escaped)


def to_spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


ESCAPES: dict[str, Callable[[str], str]] = {
    "text": plain,
    "html": to_html,
    "latex": to_latex,
    "markdown": to_markdown,
}
