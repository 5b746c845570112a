"""G, df and fits of random tables against Poisson GLMs, and identities that they obey."""

import doctest

import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import NAMES, TYPES, check_against_glm, crossing, formulas, frame_of, tables

import anofa
import anofa.fitting

pytestmark = pytest.mark.usefixtures("quiet")


@given(tables(), TYPES, st.data())
def test_g_and_df_are_those_of_poisson_glms(table, typ, data):
    frame = frame_of(table)
    check_against_glm(anofa.anofa(data.draw(formulas(table.ndim)), frame).fit(), typ, frame)


@given(tables(2, 4), TYPES, st.data())
def test_margins_and_structural_zeros(table, typ, data):
    frame = frame_of(table)
    shares = np.arange(1, len(table) + 1) / sum(range(len(table) + 1))
    margins = {"A": {f"l{i}": share for i, share in enumerate(shares)}}
    if data.draw(st.booleans()):
        margins["B"] = "observed"
    zeros = data.draw(st.sampled_from([None, [{"A": "l0", "B": "l1"}]]))
    if zeros:
        frame = frame[(frame.A != "l0") | (frame.B != "l1")]
    assume(frame["count"].any())
    formula = data.draw(formulas(table.ndim))
    results = anofa.anofa(formula, frame, margins=margins, structural_zeros=zeros).fit()
    check_against_glm(results, typ, frame, np.log(frame.A.map(margins["A"]).to_numpy(float)))


@given(tables())
def test_marginal_tests_are_top_terms_of_the_summed_table(table):
    frame = frame_of(table)
    found = anofa.anofa(crossing(table), frame).fit().anova_table("marginal")
    for term in found.index[:-1]:
        names = term.split(":")
        summed = frame.groupby(names, as_index=False)["count"].sum()
        full = "*".join(names)
        expected = oracle.compared(f"{full} - {term}", full, summed)
        assert_allclose(found.loc[term, ["G", "df"]], expected, atol=1e-6)


@given(tables(), st.data())
def test_type_one_adds_up_and_no_g_is_negative(table, data):
    results = anofa.anofa(data.draw(formulas(table.ndim)), frame_of(table)).fit()
    g = results.anova_table()["G"]
    assert g.drop("Total").sum() == pytest.approx(g["Total"], abs=1e-6)
    for typ in (1, 2, 3, "partial", "marginal"):
        assert (results.anova_table(typ)["G"] >= 0).all()


@given(tables(), TYPES, st.integers(0, 99))
def test_order_and_layout_of_the_data_change_nothing(table, typ, seed):
    frame, rng = frame_of(table), np.random.default_rng(seed)
    expected = anofa.anofa(crossing(table), frame).fit().anova_table(typ)
    for name in NAMES[: table.ndim]:
        frame[name] = pd.Categorical(frame[name], rng.permutation(sorted(set(frame[name]))))
    shuffled = frame.sample(frac=1, random_state=seed)
    raw = shuffled.loc[shuffled.index.repeat(shuffled["count"])].drop(columns="count")
    for model in (
        anofa.anofa(crossing(table), shuffled),
        anofa.anofa(crossing(table).removeprefix("count"), raw),
        anofa.ANOFA(table, list(NAMES[: table.ndim])),
    ):
        found = model.fit().anova_table(typ)
        assert list(found.index) == list(expected.index)
        assert_allclose(found[["G", "df"]], expected[["G", "df"]], atol=1e-6)


@given(tables(1, 4), st.data())
def test_fitted_values_are_the_glms(table, data):
    frame, formula = frame_of(table), data.draw(formulas(table.ndim))
    results = anofa.anofa(formula, frame).fit()
    matrix = oracle.design(formula.split("~")[1], frame)
    deviance, cells, fit = oracle.glm(matrix, table.ravel())
    assert_allclose(results.fittedvalues, fit, rtol=1e-6, atol=1e-7)
    assert results.df_resid == cells.sum() - np.linalg.matrix_rank(matrix[cells])
    assert (results.resid_deviance**2).sum() == pytest.approx(deviance, abs=1e-6)
    assert results.summary().notes is not None and "Total" in str(results.summary())


def test_the_example_that_opens_the_folder_runs_as_shown():
    outcome = doctest.testmod(anofa.fitting)
    assert outcome.attempted and not outcome.failed
