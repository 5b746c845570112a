"""Factors and terms are found by their plain names."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import anofa


@pytest.mark.parametrize(
    "name",
    [
        "Sex at birth:dose",
        "dose : Sex at birth",
        "C(dose):`Sex at birth`",
        "factor(dose):Q('Sex at birth')",
    ],
)
def test_a_term_by_its_plain_names_in_any_order(name):
    cells = pd.MultiIndex.from_product(
        [["f", "m"], [1, 2], ["x", "y"]], names=["Sex at birth", "dose", "site"]
    )
    data = cells.to_frame(index=False).assign(n=[10, 20, 30, 15, 25, 40, 12, 18])
    results = anofa.anofa('n ~ Q("Sex at birth")*C(dose)*site', data).fit()
    expected = stats.chi2_contingency([[10, 30], [25, 12]], correction=False, lambda_=0).statistic
    found = results.simple_effects(name, by="site")
    assert len(found) == 2 and found["G"].iloc[0] == pytest.approx(expected)
    assert len(results.simple_effects(name.replace(":", "*"), by="site")) == 6
    assert len(results.simple_effects(name.replace(":", "+"), by="site")) == 4
    assert results.simple_effects(name.replace(":", " × "), by="site").equals(found)


def test_a_factor_that_is_an_expression_is_named_as_written():
    data = pd.DataFrame(np.random.default_rng(0).integers(2, size=(80, 3)), columns=list("xAB"))
    results = anofa.anofa("~ I(x > 0)*A*B", data).fit()
    assert len(results.simple_effects("A:I(x > 0)", by="B")) == 2
    assert len(results.simple_effects("A*I(x>0)", by="B")) == 6
