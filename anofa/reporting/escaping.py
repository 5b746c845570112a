"""Keep users' names and labels as plain text in every format."""

from __future__ import annotations

import html
import re
from collections.abc import Callable

from anofa.reporting.latex_letters import latex_letters

# The last three ranges are no characters at all, and Word refuses a file that holds them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# Spreadsheets in East Asian locales take the full-width signs too.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")


def plain(text: str) -> str:
    """Line breaks and terminal codes would break a row, so they become spaces."""
    return _CONTROL.sub(" ", text)


def to_html(text: str) -> str:
    return html.escape(plain(text))


def to_latex(text: str) -> str:
    return re.sub(r"([-'])(?=\1)", r"\1{}", latex_letters(plain(text)))  # no ligatures


def to_markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(plain(text), quote=False))
    return re.sub(r"^([#+-])", r"\\\1", escaped)


def to_spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    risky = plain(text).lstrip().startswith(_FORMULA_SIGNS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


ESCAPES: dict[str, Callable[[str], str]] = {
    "text": plain,
    "html": to_html,
    "latex": to_latex,
    "markdown": to_markdown,
}
