"""An analysis given a path reads what it needs, and knows labelled variables by their codes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import anofa
from anofa.data.loading import read_formula


def test_a_large_file_gives_only_the_columns_that_are_used(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3000, 50))).add_prefix("x")
    data = data.assign(**{"hair colour": rng.choice(list("ab"), 3000), "n": 9, "id": range(3000)})
    path = tmp_path / "wide.csv"
    data.to_csv(path, index=False)
    formula = "x0 ~ `hair colour` + I(x1*x2)"
    read = set(read_formula(formula, path, ["n", None])[1])
    assert read == {"x0", "x1", "x2", "hair colour", "n", "id"}
    found, expected = (anofa.anova(formula, d).fit().anova_table() for d in (path, data))
    assert_allclose(found, expected)
    with pytest.raises(anofa.DataError, match="Did you mean 'x44'"):
        anofa.anova("x0 ~ X44", path)
    assert len(read_formula("x0 ~ . - id", path, ["n"])[0].variables) == 50


@pytest.fixture
def labelled(tmp_path):
    import pyreadstat

    data = pd.DataFrame(
        {"g": list("aaaabbbb"), "trust": [1, 2, 2, 5, 5, 5, 2, 5], "vote": [1, 2, 2, 2, 1, 1, 1, 2]}
    ).assign(ill=lambda d: 2 - d.vote)
    labels = {
        "trust": {1: "low", 2: "some", 5: "high"},
        "vote": {1: "Yes", 2: "No"},
        "ill": {0: "well", 1: "ill"},
    }
    pyreadstat.write_sav(data, tmp_path / "t.sav", variable_value_labels=labels)
    return data, tmp_path / "t.sav"


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("trust ~ g", "trust ~ g"),
        ("vote ~ I(trust)", "vote ~ trust"),
        ("vote ~ trust", "vote ~ C(trust)"),
        ("vote ~ I(trust == 'high')", "vote ~ I(trust == 5)"),
        ("vote ~ I(trust.isin(['high']))", "vote ~ I(trust > 2)"),
    ],
)
def test_codes_serve_where_numbers_are_needed(labelled, formula, plain):
    data, path = labelled
    results = anofa.anova(formula, path).fit()
    assert_allclose(results.anova_table(), anofa.anova(plain, data).fit().anova_table())
    assert any("is analysed by its codes: 1 = " in note for note in results.summary().notes)


@pytest.mark.parametrize("response", ["vote", "ill"])
def test_a_labelled_binary_response(labelled, response):
    results = anofa.anova(f"{response} ~ g", labelled[1], family="binomial").fit()
    assert_allclose(results.estimates("g")["estimate"], [0.25, 0.75])
