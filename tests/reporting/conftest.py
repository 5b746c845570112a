import numpy as np
import pandas as pd
import pytest

import anofa


@pytest.fixture
def odd_levels():
    return [
        "<script>x</script>",
        "=1+1",
        r"50% & $5_{a} \input ~^#",
        "[a](b) *c* | `d`",
        "≥ 2\nα é",
    ]


@pytest.fixture
def awkward(odd_levels):
    """A summary and a follow-up whose names and levels look like markup."""
    data = {"<b>&_": odd_levels * 2, "@g": list("aaaaabbbbb"), "n": range(11, 21)}
    results = anofa.anofa("n ~ Q('<b>&_')*Q('@g')", data).fit()
    return results.summary(), anofa.report(results.simple_effects("@g", "<b>&_", adjust="holm"))


@pytest.fixture
def coded():
    """A model of means whose every variable is written as code."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"Sex at birth": ["f", "m"] * 45, "dose": [1, 2, 10] * 30})
    data = data.assign(x=rng.random(90) + 1, y=rng.normal(size=90))
    return anofa.anova('y ~ Q("Sex at birth")*C(dose) + np.log(x)', data).fit()


@pytest.fixture
def wide():
    """A table with every column that repeated measures can have."""
    names = "sum_sq df mean_sq df_error F epsilon pvalue_uncorrected pvalue_hf pvalue pvalue_robust"
    rows = [[167.5, 2, 83.75, 26.5, 16.13, 0.8, 3e-5, 4e-5, 1.3e-4, 0.0021, 0.5537, 0.1512]] * 2
    columns = [*names.split(), "partial_eta2", "generalized_eta2"]
    return pd.DataFrame(rows, pd.Index(["phase", "treatment:phase"], name="term"), columns)


@pytest.fixture
def percentages():
    """A crosstab with two factors across, whose levels are also names of our own columns."""
    columns = pd.MultiIndex.from_product([[1, 2], ["pvalue", "F"]], names=["dose", "answer"])
    rows = [[12.5, 37.5, 100 / 3, 50 / 3], [0, 50, 25, 25]]
    table = pd.DataFrame(rows, pd.Index(["a:b", "C(x)"], name="term"), columns)
    table.attrs["percent"] = "row"
    return table
