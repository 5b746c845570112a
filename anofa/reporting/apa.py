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
    labels = table.index.tolist()
    if row not in labels:
        raise OptionError(
            f"{row!r} is not a row of the table, which has {listing(labels)}."
            + suggestion(row, labels)
        )
    values = table.iloc[labels.index(row)]
    statistic = next((name for name in _STATISTICS if name in values), None)
    if statistic is None or "pvalue" not in values:
        raise OptionError("A sentence needs a table of tests, with a statistic and a p-value.")
    escape = ESCAPES[format]

    def symbol(name: str) -> str:
        greek = _LATEX if format == "latex" else _TEXT
        return greek.get(name) or _ITALICS[format].format(name.removesuffix("_corrected"))

    subject = escape(_subject(table, row))
    pvalue = values["pvalue"]
    if math.isnan(pvalue):
        return f"{subject} could not be tested."
    error_df = whole(table.attrs.get("error_df", math.inf))
    df = {"F": f"{whole(values['df'])}, {error_df}", "t": error_df, "q": ""}.get(
        statistic[0], whole(values["df"])
    )
    parts = [
        "corrected " * bool(values.get("correction", 1) != 1)
        + symbol(statistic)
        + escape(f"({df.replace('inf', '∞')})" if df else "")
        + escape(f" = {values[statistic]:.2f}".replace("-", "−")),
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


def _subject(table: pd.DataFrame, row: Any) -> str:
    parts = list(row) if isinstance(table.index, pd.MultiIndex) else [row]
    names = list(table.index.names)
    kind = "pair" if table.attrs.get("pairs") else names[-1]
    last = str(parts.pop())
    if kind == "pair":
        subject = f"The difference between {parts.pop()} and {last}"
    elif kind == "contrast":
        subject = f"The contrast {last}"
    elif kind != "term":
        subject = f"The test of {kind} {last}"
    elif last in ("Residual", "Total"):
        subject = "The lack of fit" if last == "Residual" else "The departure from the base model"
    elif ":" in last and "(" not in last:
        subject = f"The {last.replace(':', ' × ')} interaction"
    else:
        subject = f"The effect of {last}"
    where = " and ".join(f"{name} = {level}" for name, level in zip(names, parts, strict=False))
    return f"{subject} at {where}" if where else subject
