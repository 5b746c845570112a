"""Notes and errors give advice in Python. On the command line, it should name the flags."""

from __future__ import annotations

import ast
import json
import re
import shlex

from anofa.cli.options import flag
from anofa.design.names import STRING

_OF_COLUMNS = ("trials", "exposure", "subject", "within", "weights", "cluster", "strata")
_FLAGGED = (
    *_OF_COLUMNS,
    *("sep", "decimal", "thousands", "encoding", "header", "skip", "sheet", "na_values", "rows"),
    *(
        "margins",
        "structural_zeros",
        "family",
        "typ",
        "correction",
        "robust",
        "draws",
        "seed",
        "adjust",
    ),
    *("missing", "weighted", "covariance", "by", "across", "control"),
)
_VALUE = rf"{STRING}|\[[^\]]*\]|\{{[^}}]*\}}|True|False|None|\d+|\.\.\."
_ARGUMENT = rf"(?<![\w-])(?P<name>{'|'.join(_FLAGGED)})=(?P<value>{_VALUE})?"
_INSIDE = rf"(?:{STRING}|[^()])*"
_CALLS = re.compile(
    rf"(?<![\w.])anofa\.(?P<kind>anofa|anopa|anova)\b(?:\((?P<built>{_INSIDE})\))?"
    rf"|(?P<chained>\.)?\b(?P<verb>fit|posthoc|anova_table)\((?P<inside>{_INSIDE})\)"
    rf"|{_ARGUMENT}"
    r"|(?<!\w)(?P<python>[a-z_]{2,}\(\)|(?:at|null|scores|scale)=(?![\w'\"{\[]))"
    r"|`(?P<bare>by|across|draws|seed|within)`|\b(?P<zeros>structural_zeros)\b"
)
_IN_WORDS = {
    "fit()": "the analysis",
    ".fit()": "",
    "anova_table()": "the summary",
    "summary()": "the summary",
    "describe()": "--describe",
    "contrasts()": "--contrasts",
    "plot_qq()": "the normal quantile plot of --report",
    "assumptions()": "the checks of --report",
}


def in_flags(text: str, formula: str) -> str:
    """Reword the advice in a message. What has no flag is marked as Python's."""
    columns = set(re.findall(r"\w+", formula))

    def reworded(found: re.Match[str]) -> str:
        if found["kind"]:
            command = "anofa" if found["kind"] == "anofa" else f"anofa {found['kind']}"
            return f"`{command} {_arguments(found['built'] or '', 'FORMULA')}`"
        if found["verb"] == "posthoc":
            return f"--posthoc {_arguments(found['inside'], 'FACTOR')}"
        if found["verb"] and (flags := _arguments(found["inside"])):
            return f" with {flags}" if found["chained"] else flags
        if found["verb"] or found["python"]:
            return _IN_WORDS.get(found[0], f"Python's {found[0]}")
        if found["name"]:
            # In "cluster='north' is empty", that is the user's column and its level.
            is_level = found["name"] in columns and (found["value"] or " ")[0] in "'\""
            return found[0] if is_level else _flagged(found)
        return flag(found["bare"] or found["zeros"])

    # Messages about files give some flags in brackets already.
    text = re.sub(r"(?<=[=\]']) \(--[a-z-]+(?: on the command line)?\)", "", text)
    return _CALLS.sub(reworded, text.replace("=; [] leaves", "=; '' leaves"))


def _arguments(inside: str, placeholder: str = "") -> str:
    """Write the inside of a call as words of a command; only its first argument has no flag."""
    first = re.match(STRING, inside)
    start = shlex.quote(ast.literal_eval(first[0])) if first else placeholder
    return " ".join([start, *map(_flagged, re.finditer(_ARGUMENT, inside))]).strip()


def _flagged(found: re.Match[str]) -> str:
    name = flag(found["name"])
    try:
        value = ast.literal_eval(found["value"] or "...")
    except (SyntaxError, ValueError):
        value = ...
    if value is ... or value is True:
        return name
    if value is False:
        return f"no {name}"
    if name == "--weights" and value in ("equal", "proportional"):
        return f"--average {value}"
    if found["name"] in _OF_COLUMNS and isinstance(value, str):
        return f"{name} {value!r}"
    if name == "--skip" and isinstance(value, list):
        return f"--skip={','.join(map(str, value)) or 'none'}"
    if name == "--na-values" and isinstance(value, list):
        return " ".join(f"{name}={shlex.quote(str(mark))}" for mark in value or [""])
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False, default=str)
    return f"{name} {shlex.quote('none' if value is None else str(value))}"
