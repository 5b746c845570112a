"""One row of a table as a sentence in APA style."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from anofa.errors import OptionError, check_choice, check_fraction, listing, suggestion
from anofa.reporting.escaping import ESCAPES
from anofa.reporting.numbers import p_text, whole

_STATISTICS = ("q_corrected", "G_corrected", "F_corrected", "t", "F", "G", "chi2")
_SIZES = ("partial_eta2", "eta2", "V")
_TEXT = {"chi2": "χ²", "eta2": "η²", "partial_eta2": "partial η²"}
_LATEX = {"chi2": r"$\chi^2$", "eta2": r"$\eta^2$", "partial_eta2": r"$\eta_p^2$"}
_ITALICS = {"text": "{}", "markdown": "*{}*", "html": "<i>{}</i>", "latex": "${}$"}


def sentence(table: pd.DataFrame, row: Any, format: str, alpha: float) -> str:
    check_choice("format", format, ESCAPES)
    check_fraction("alpha", alpha)
    row = _find(table.index.tolist(), row)
    values = table.iloc[table.index.tolist().index(row)]
    if "pvalue" not in values:
        raise OptionError("A sentence needs a table of tests, and this one has no pvalue.")
    escape = ESCAPES[format]

    def symbol(name: str) -> str:
        return (_LATEX if format == "latex" else _TEXT).get(name) or _ITALICS[format].format(name)

    subject, pvalue = escape(_subject(table, row)), values["pvalue"]
    if math.isnan(pvalue):
        return f"{subject} could not be tested."
    name, df, value = _statistic(values, table.attrs.get("error_df", math.inf))
    after = f"({', '.join(map(whole, df))})" * bool(df) + f" = {value:.2f}"
    parts = [
        "corrected " * bool(values.get("correction", 1) != 1)
        + symbol(name)
        + escape(after.replace("inf", "∞").replace("-", "−")),
        "adjusted " * ("pvalue_unadjusted" in values)
        + "simulated " * ("pvalue_asymptotic" in values)
        + f"{symbol('p')} {escape(p_text(pvalue))}",
    ]
    size = next((name for name in _SIZES if not math.isnan(values.get(name, math.nan))), None)
    if size is not None:
        shown = p_text(values[size]) if 0 <= values[size] < 1 else f"= {values[size]:.3f}"
        parts.append(f"{symbol(size)} {escape(shown)}")
    verdict = "significant" if pvalue < alpha else "not significant"
    return f"{subject} was {verdict}, {', '.join(parts)}."


def _find(labels: list[Any], row: Any) -> Any:
    def parts(label: Any) -> list[str]:
        return sorted(map(str, label) if isinstance(label, tuple) else str(label).split(":"))

    if row in labels:
        return row
    reordered = [label for label in labels if parts(label) == parts(row)]
    raise OptionError(
        f"{row!r} is not a row of the table, which has {listing(labels)}."
        + (f" Did you mean {reordered[0]!r}?" if reordered else suggestion(row, labels))
    )


def _statistic(values: pd.Series, error_df: float) -> tuple[str, list[float], float]:
    """Return the symbol, the degrees of freedom and the value of a row's test."""
    if "resid_adjusted" in values:
        return "z", [], values["resid_adjusted"]
    if "log_estimate" in values:
        return "OR", [], values["estimate"]
    if "statistic" in values:
        df = values[["df", "df_resid"]].dropna().tolist()
        return "F" if df else "W", df, values["statistic"]
    column = next((name for name in _STATISTICS if name in values), None)
    if column is None or "df" not in values:
        raise OptionError("A sentence needs the table's statistic and df; keep those columns.")
    name = column.removesuffix("_corrected")
    df = {"F": [values["df"], error_df], "t": [error_df], "q": []}.get(name, [values["df"]])
    return name, df, values[column]


def _subject(table: pd.DataFrame, row: Any) -> str:
    parts = list(row) if isinstance(table.index, pd.MultiIndex) else [row]
    names = list(table.index.names)
    if "resid_adjusted" in table or "log_estimate" in table:
        cell = ", ".join(f"{name} {level}" for name, level in zip(names, parts, strict=True))
        return f"The {'residual' if 'resid_adjusted' in table else 'odds ratio'} for {cell}"
    kind = "pair" if table.attrs.get("pairs") else names[-1]
    last = str(parts.pop())
    if kind == "pair":
        subject = f"The difference between {parts.pop()} and {last}"
    elif kind == "contrast":
        subject = f"The contrast {last}"
    elif kind != "term":
        subject = f"The {last} test" if kind == "test" else f"The test of {kind} {last}"
    elif last in ("Residual", "Total"):
        subject = "The lack of fit" if last == "Residual" else "The departure from the base model"
    elif ":" in last and "(" not in last:
        subject = f"The {last.replace(':', ' × ')} interaction"
    else:
        subject = f"The effect of {last}"
    where = " and ".join(f"{name} = {level}" for name, level in zip(names, parts, strict=False))
    return f"{subject} at {where}" if where else subject
