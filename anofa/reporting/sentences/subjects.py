"""What a row tests, in words: the subject of its sentence."""

from __future__ import annotations

import re

from anofa.reporting.names import TIMES, in_words
from anofa.reporting.sentences.row import Row
from anofa.reporting.symbols import symbol, typeset

_TESTS = {
    "Pearson": "Pearson’s test of the association between {}",
    "Yates": "Pearson’s test, with Yates’s correction, of the association between {}",
    "G": "The likelihood-ratio test of the association between {}",
    "Fisher": "Fisher’s exact test of the association between {}",
    "linear-by-linear": "The linear-by-linear association between {}",
    "Mantel-Haenszel": "The Mantel–Haenszel test of the association between {}",
    "Breslow-Day": "The Breslow–Day test of equal odds ratios for {}",
    "symmetry": "The test of symmetry between {}",
    "exact McNemar": "McNemar’s exact test of a change between {}",
    "marginal homogeneity": "The test of marginal homogeneity between {}",
    "quasi-symmetry": "The lack of fit of quasi-symmetry between {}",
    "quasi-independence": "The lack of fit of quasi-independence between {}",
}
_ORDINAL = {
    "linear:linear": "The linear-by-linear association between {0} and {1}",
    "row effects": "The further difference between levels of {0} in their trend over {1}",
    "column effects": "The further difference between levels of {1} in their trend over {0}",
    "Residual": "The remaining association between {0} and {1}",
    "Total": "The whole association between {0} and {1}",
}


def subject(row: Row) -> str:
    if row.kind == "level":
        return _of_levels(row)
    inner = 2 if row.kind == "pair" else 1
    where = _levels(row.labels[:-inner])
    describe = {"term": _term, "pair": _pair, "contrast": _contrast, "test": _test}
    text = describe.get(row.kind, _other)(row)
    return f"{text} at {where}" if where else text


def _levels(labels: list[tuple[str, object]]) -> str:
    return in_words([f"{name} = {level}" for name, level in labels])


def _factors(row: Row, key: str = "factors") -> list[str]:
    return [row.names.prose(name) for name in row.attrs.get(key, ())]


def _response(row: Row, preposition: str) -> str:
    return f" {preposition} {row.attrs['response']}" if "response" in row.attrs else ""


def _term(row: Row) -> str:
    if row.label in _ORDINAL and len(row.attrs.get("factors", ())) == 2 and len(row.labels) == 1:
        return _ORDINAL[row.label].format(*_factors(row))
    if row.label == "Residual":
        return "The lack of fit of the model"
    if row.label == "Total":
        return "The departure from the base model"
    factors = row.names.factors(row.label)
    if len(factors) == 2 and row.attrs.get("counts"):
        return f"The association between {in_words(factors)}"
    if len(factors) > 1:
        return f"The {TIMES.join(factors)} interaction"
    if shares := row.attrs.get("shares", {}).get(factors[0]):
        return f"The goodness-of-fit test of {factors[0]} against {shares}"
    return f"The effect of {factors[0]}{_response(row, 'on')}"


def compared(row: Row) -> list[str]:
    """Name the two levels of a comparison, so that they cannot be read as words of the sentence."""
    levels = row.attrs.get("levels") or [level for _, level in row.labels[-2:]]
    if len(row.attrs.get("factors", ())) > 1:
        return [f"({level})" for level in levels]
    if all(re.fullmatch(r"\S+", level) and not level[0].islower() for level in levels):
        return levels
    return [f"“{level}”" for level in levels]


def _pair(row: Row) -> str:
    factor = TIMES.join(_factors(row)) or row.labels[-2][0].removesuffix("_1")
    between = f"between {factor} {in_words(compared(row))}"
    across = _factors(row, "across")
    if len(across) == 1 and row.attrs.get("counts"):
        return f"The difference in the distribution of {across[0]} {between}"
    if across:
        return f"The variation across {in_words(across)} of the difference {between}"
    return f"The difference{_response(row, 'in')} {between}"


def _contrast(row: Row) -> str:
    contrast = f"“{row.label}” contrast"
    if factors := _factors(row):
        contrast = f"{contrast} of {TIMES.join(factors)}"
    if across := _factors(row, "across"):
        return f"The variation across {in_words(across)} of the {contrast}"
    return f"The {contrast}"


def _test(row: Row) -> str:
    if row.label in _TESTS:
        return _TESTS[row.label].format(in_words(_factors(row)) or "the factors") + _strata(row)
    # With repeated measures, a check is made for each within term, as in "Levene: time".
    test, _, term = row.names.prose(row.label, TIMES).partition(": ")
    where = f" for {term}" if term else ""
    if test.startswith("Equal "):
        return (
            f"The test of equal {test.removeprefix('Equal ').replace(TIMES, ' across ', 1)}{where}"
        )
    return (
        f"Mauchly’s test of sphericity{where}" if test == "Mauchly" else f"The {test} test{where}"
    )


def _strata(row: Row) -> str:
    strata = _factors(row, "by")
    return f" within levels of {in_words(strata)}" if strata else ""


def _other(row: Row) -> str:
    if row.kind == "model":
        return f"The gain in fit of the model {row.names.formula(row.label)}"
    if row.kind == "k":
        return f"The joint test of all {row.label}-factor terms"
    if row.kind == "step":
        return f"The loss of fit from dropping {row.names.term(row.cells['dropped'])}"
    measure = typeset(symbol(row.label), "text")
    between = f" for {in_words(_factors(row))}" if _factors(row) else ""
    # A measure that is named after someone takes no article.
    name = measure if measure[0].isupper() else f"The {measure}"
    strata = _factors(row, "by")
    return f"{name}{between}, pooled over {in_words(strata)}," if strata else f"{name}{between}"


def _of_levels(row: Row) -> str:
    cell = ", ".join(f"{name} {level}" for name, level in row.labels)
    if "resid_adjusted" in row.cells:
        return f"The residual for {cell}"
    if "log_estimate" in row.cells:
        sides = " by ".join(f"{name} ({levels})" for name, levels in row.labels[-2:])
        where = _levels(row.labels[:-2])
        return f"The odds ratio for {sides} at {where}" if where else f"The odds ratio for {sides}"
    if "covariate" in row.attrs:
        covariate = row.names.term(row.attrs["covariate"])
        slope = f"The slope{_response(row, 'of')} on {covariate}"
        by = [pair for pair in row.labels if pair[0] != "covariate"]
        return f"{slope} at {_levels(by)}" if by else slope
    return f"The test of {cell}"
