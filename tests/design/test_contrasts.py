"""Contrasts say which order of levels they met, and warn where nobody chose it."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import anofa

Y = [1, 2, 3, 5, 6, 7, 9, 10, 11]
LINEAR = {"linear": [-1, 0, 1]}


def contrasts(levels, weights, formula="y ~ dose", convert=lambda dose: dose):
    data = pd.DataFrame({"dose": convert(pd.Series(np.repeat(levels, 3))), "y": Y})
    return anofa.anova(formula, data).fit().contrasts("dose", weights)


@pytest.mark.parametrize("weights", [LINEAR, "poly", "repeated"])
@pytest.mark.parametrize("convert", [lambda dose: dose, lambda dose: dose.astype("category")])
@pytest.mark.parametrize(
    "levels",
    [
        ["500", "1000", "2000"],
        ["day 2", "day 9", "day 10"],
        ["<18", "18-30", "over 30"],
        ["-10", "-20", "5"],
        ["low", "mid", "high"],
    ],
)
def test_an_accidental_order_warns_and_is_not_changed(levels, convert, weights):
    with pytest.warns(anofa.AnofaWarning, match=", ".join(sorted(levels))):
        contrasts(levels, weights, convert=convert)


def test_each_way_to_declare_the_order_works():
    levels = ["500", "1000", "2000"]
    for found in (
        contrasts(levels, LINEAR, f"y ~ C(dose, levels={levels})"),
        contrasts(levels, LINEAR, convert=lambda dose: pd.Categorical(dose, levels, ordered=True)),
        contrasts(levels, {"linear": {"500": -1, "2000": 1}}),
    ):
        assert found["estimate"].iloc[0] == pytest.approx(10 - 2)


@pytest.mark.parametrize(
    "levels",
    [["a", "b", "c"], ["t-1", "t-2", "t-3"], ["AB12", "CD7", "EF3"], ["cat", "dog", "eel"]],
)
def test_a_list_shows_the_order_without_a_warning(levels):
    assert any(", ".join(levels) in note for note in contrasts(levels, LINEAR).attrs["notes"])


def test_unordered_categories_of_other_engines_warn():
    import dask.dataframe as dd

    words = np.repeat(["owl", "cat", "eel"], 3)
    for data in (
        pa.table({"A": pa.array(words).dictionary_encode()}),
        dd.from_pandas(pd.DataFrame({"A": words}), npartitions=3).astype("category"),
        pd.DataFrame({"A": words}, dtype="category"),
        pl.DataFrame({"A": words}).cast(pl.Categorical),
    ):
        for weights in ("poly", LINEAR):
            with pytest.warns(anofa.AnofaWarning, match="That order is"):
                anofa.anofa("~ A", data).fit().contrasts("A", weights)


def test_a_trend_takes_numbers_by_their_size():
    dose = [20] * 30 + [0] * 10 + [10] * 20
    model = anofa.anofa("~ dose", pa.table({"dose": pa.array(dose).dictionary_encode()}))
    assert model.levels == {"dose": [20, 0, 10]}
    expected = anofa.anofa("~ dose", {"dose": dose}).fit().contrasts("dose", "poly")
    pd.testing.assert_frame_equal(model.fit().contrasts("dose", "poly"), expected)


@pytest.mark.parametrize("reference", ["'b'", "1", "reference=-2"])
def test_simple_contrasts_take_the_reference_of_the_formula(reference):
    found = contrasts(list("abc"), "simple", f"y ~ C(dose, Treatment({reference}))")
    assert found["estimate"].round(9).to_dict() == {"a vs b": -4, "c vs b": 4}
