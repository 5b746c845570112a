"""The numbers of a sentence: an estimate with its interval, the test, and an effect size."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import pandas as pd
from scipy.special import ndtri, stdtrit

from anofa.reporting.escaping import ESCAPES
from anofa.reporting.numbers import alike, count_text, df_text, fraction, p_text, size_text
from anofa.reporting.sentences.row import ReportedTest, Row, read_rows, reported_test
from anofa.reporting.symbols import symbol, typeset

# In order of preference. Repeated measures give both of their sizes, since journals differ.
_SIZES = ("r", "cramers_v", "cohen_w", "cohen_d", "partial_eta2", "eta2", "slice_V", "V")
# APA style drops the leading zero of what cannot pass 1.
_BOUNDED = ("cramers_v", "gamma", "tau_b", "somers_d", "kappa", "risk_difference")
_ADJUSTMENTS = {
    "fdr_bh": "FDR",
    "fdr_by": "FDR",
    "fdr_tsbh": "FDR",
    "fdr_tsbky": "FDR",
    "sidak": "Šidák",
    "holm-sidak": "Holm–Šidák",
    "scheffe": "Scheffé",
    "simes-hochberg": "Hochberg",
}


class Estimate(NamedTuple):
    """`neutral` is the value that means no effect; `limits` is empty where there are none."""

    name: str
    value: float
    limits: list[float]
    neutral: float = 0.0
    from_se: bool = False


def _signs(text: str) -> str:
    return text.replace("inf", "∞").replace("-", "−")


def nobs_text(nobs: float, format: str) -> str:
    return f"{typeset('*N*', format)} = {count_text(nobs)}"


def statistic_text(
    statistic: ReportedTest, format: str, nobs: float | None = None, decimals: int = 2
) -> str:
    """Write, for example, "corrected G(8, N = 553) = 18.69"."""
    escape = ESCAPES[format]
    inside = [escape(_signs(df_text(df))) for df in statistic.df]
    if nobs is not None and statistic.name in ("G", "chi2"):
        inside.append(nobs_text(nobs, format))
    name = typeset("*W*" if statistic.name == "W" else symbol(statistic.name), format)
    brackets = f"({', '.join(inside)})" if inside else ""
    value = f"{statistic.value:.{decimals}f}"
    if statistic.name == "W":
        value = fraction(statistic.value, 3)
    return f"{escape(statistic.prefix)} {name}{brackets} = {escape(_signs(value))}".lstrip()


def pvalue_text(row: Row, format: str, alpha: float) -> str:
    words, escape = [row.statistic.p_method], ESCAPES[format]
    if row.is_adjusted and (adjust := row.spec.adjust):
        words.insert(0, f"{_ADJUSTMENTS.get(adjust, adjust.title())}-adjusted")
    shown = p_text(row.numbers["pvalue"], alpha)
    return " ".join([*map(escape, filter(None, words)), typeset("*p*", format), escape(shown)])


def brief_test(table: pd.DataFrame) -> str:
    """Write the test of a table's only row, for the title of a figure."""
    (row,) = read_rows(table, [0])
    statistic = reported_test(row)
    assert statistic is not None
    return f"{statistic_text(statistic, 'text', decimals=1)}, {pvalue_text(row, 'text', 0.05)}"


def size_texts(row: Row, format: str) -> list[str]:
    # Cramér's V measures the whole association, and not the trend in it.
    sizes = ["r"] if row.label == "linear-by-linear" else _SIZES
    names = [name for name in sizes if name in row.numbers][:1]
    if "generalized_eta2" in row.numbers:
        names.append("generalized_eta2")
    texts = []
    for name in names:
        value = row.numbers[name]
        shown = f"= {value:.2f}" if name == "cohen_d" else size_text(name, value)
        texts.append(f"{typeset(symbol(name), format)} {ESCAPES[format](_signs(shown))}")
    return texts


def estimates_of(row: Row) -> list[Estimate]:
    """Return what a follow-up estimates, the easiest to read first."""
    numbers, scale = row.numbers, row.spec.scale
    if row.kind == "residual" and "observed" in numbers:
        return [Estimate(name, numbers[name], []) for name in ("observed", "fitted")]
    if "estimate" not in numbers:
        return []
    if row.kind == "odds ratio":
        return [Estimate("OR", numbers["estimate"], _limits(row, ""), 1)]
    name = {"pair": "difference", "term": "difference", "slope": "slope"}.get(row.kind, "estimate")
    own = Estimate(name, numbers["estimate"], _limits(row, ""))
    if not own.limits and numbers.get("se"):
        tail = (1 + (row.spec.level or 0.95)) / 2
        df = row.number(row.statistic.error_df)
        arm = (ndtri(tail) if math.isinf(df) else stdtrit(df, tail)) * numbers["se"]
        own = own._replace(limits=[own.value - arm, own.value + arm], from_se=True)
    if "ratio" in numbers:
        ratio = Estimate(row.spec.ratio, numbers["ratio"], _limits(row, "ratio_"), 1)
        if not ratio.limits:
            limits = [math.exp(min(limit, 700)) for limit in own.limits]
            ratio = ratio._replace(limits=limits, from_se=own.from_se)
        return [ratio]
    if scale:
        own = own._replace(name=f"{name} on the {scale} scale")
    if "difference" not in numbers:
        return [own]
    plain = Estimate("difference", numbers["difference"], _limits(row, "difference_"))
    return [plain] if plain.limits else [plain, own]


def _limits(row: Row, prefix: str) -> list[float]:
    names = [f"{prefix}lower", f"{prefix}upper"]
    return [row.numbers[name] for name in names] if set(names) <= set(row.numbers) else []


def interval_text(estimate: Estimate, row: Row) -> str:
    """Write, for example, "2.50, 95% CI [1.20, 3.80]"."""
    texts = alike([estimate.value, *estimate.limits])
    if row.kind == "measure" and row.label in _BOUNDED:
        texts = [re.sub(r"\b0\.", ".", text) for text in texts]
    value, *limits = map(_signs, texts)
    if not limits:
        return value.removesuffix(".00")
    # Beside a test other than t, such an interval may just disagree with the p-value.
    kind = "Wald CI" if estimate.from_se and "t" not in row.numbers else "CI"
    if row.spec.simultaneous and not estimate.from_se:
        kind = "simultaneous CI"
    elif row.is_adjusted:
        # Such an interval can exclude zero although the adjusted p is large, so say what it is.
        kind = f"unadjusted {kind}"
    return f"{value}, {100 * (row.spec.level or 0.95):g}% {kind} [{limits[0]}, {limits[1]}]"
