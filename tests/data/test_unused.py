"""Columns that the formula leaves out, and left sides that are not counts."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import anofa
from anofa.data.loading import load_sample
from anofa.data.variables.outcomes import Outcome

rng = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "trust": rng.integers(1, 6, 600),
        "sex": rng.choice(["f", "m"], 600),
        "school": rng.choice(list("abc"), 600),
    }
)


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, pl.from_pandas, lambda d: d.assign(trust=d.trust * 17, id=d.index)]
)
def test_a_rating_on_the_left_is_questioned(frame):
    with pytest.warns(anofa.AnofaWarning, match="600 rows are added up into 6 cells"):
        anofa.anofa("trust ~ sex*school", frame(PEOPLE))


def test_the_advice_on_a_rating_works():
    assert anofa.anova("trust ~ sex*school", PEOPLE).fit().nobs == 600
    assert anofa.anofa("~ trust*sex*school", PEOPLE).fit().nobs == 600
    renamed = PEOPLE.rename(columns={"trust": "count"})
    assert anofa.anofa("count ~ sex*school", renamed).fit().nobs == PEOPLE["trust"].sum()


def test_weights_on_the_left_are_sent_to_their_argument():
    data = PEOPLE.rename(columns={"trust": "weight"})
    with pytest.warns(anofa.AnofaWarning, match="give weights='weight'"):
        anofa.anofa("weight ~ sex*school", data)
    assert anofa.anofa("~ sex*school", data, weights="weight").fit().nobs == pytest.approx(600)


def test_a_table_summed_over_other_factors_is_not_questioned():
    data = anofa.datasets.load("titanic").rename(columns={"count": "aboard"})
    assert anofa.anofa("aboard ~ Sex", data).fit().nobs == 2201


def test_spare_columns_have_few_levels_and_are_not_the_response_again():
    data = PEOPLE.assign(failures=5 - PEOPLE.trust, id=range(600), same=1, lists=[[0]] * 600)
    data.loc[0, "sex"] = None
    data = pd.concat([data, data[["same"]]], axis=1)

    def spare(outcome):
        return load_sample(["sex"], outcome, data, {}, "drop", False).spare

    found = spare(Outcome("binomial", "trust", 5))
    assert list(found) == ["school"]
    assert (found["school"] == pd.factorize(data["school"][1:])[0]).all()
    assert not spare(Outcome("gaussian", "trust"))
