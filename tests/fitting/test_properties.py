"""Random tables against Poisson GLMs, with facial sets from a dense linear program."""

import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import NAMES, crossing, frame_of, tables

import anofa
from anofa.design.terms import maximal
from anofa.fitting.leastsquares.glm import fit_glm
from anofa.fitting.loglinear import support
from anofa.fitting.loglinear.fitter import LogLinear

pytestmark = pytest.mark.usefixtures("quiet")
TYPES = st.sampled_from([1, 2, 3, "partial"])


@st.composite
def formulas(draw, ndim):
    if draw(st.booleans()):
        return "count ~ " + "*".join(NAMES[:ndim])
    subsets = [c for k in (2, 3) for c in itertools.combinations(NAMES[:ndim], k)]
    chosen = draw(st.lists(st.sampled_from(subsets), max_size=6)) if subsets else []
    return "count ~ " + " + ".join([*NAMES[:ndim], *map("*".join, chosen)])


def check_against_glm(results, typ, frame, offset=None):
    table = results.anova_table(typ)
    for term, (null, alternative) in results.comparisons(typ).iterrows():
        g, df = oracle.compared(null, alternative, frame, offset)
        assert table.at[term, "G"] == pytest.approx(g, abs=1e-6), term
        assert table.at[term, "df"] == df, term
        assert np.isnan(table.at[term, "pvalue"]) == (df == 0)
    assert results.converged


@given(tables(), TYPES, st.data())
def test_g_and_df_are_those_of_poisson_glms(table, typ, data):
    frame = frame_of(table)
    check_against_glm(anofa.anofa(data.draw(formulas(table.ndim)), frame).fit(), typ, frame)


@given(tables(3, zeros=True), TYPES)
def test_sparse_saturated_tables(table, typ):
    frame = frame_of(table)
    check_against_glm(anofa.anofa(crossing(table), frame).fit(), typ, frame)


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


@given(tables(1, 4, cells=60), TYPES)
def test_bartlett_correction_is_cordeiros(table, typ):
    frame = frame_of(table)
    results = anofa.anofa(crossing(table), frame).fit("bartlett")
    found = results.anova_table(typ)
    for term, (null, alternative) in results.comparisons(typ).iloc[:-1].iterrows():
        small, large = oracle.design(null, frame), oracle.design(alternative, frame)
        if df := found.at[term, "df"]:
            _, cells, fit = oracle.glm(small, table.ravel())
            shift = oracle.epsilon(large[cells], fit[cells]) - oracle.epsilon(
                small[cells], fit[cells]
            )
            assert found.at[term, "correction"] == pytest.approx(1 + shift / df, rel=1e-4)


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


@given(st.integers(0, 10**6), st.sampled_from([2.0, 3.0, 4.0]), st.sampled_from([1, 2, 3]))
def test_very_uneven_tables_converge(seed, spread, typ):
    rng = np.random.default_rng(seed)
    table = np.minimum(np.ceil(rng.lognormal(3, spread, (2, 3, 2, 2))), 1e7)
    frame = frame_of(table)
    results = anofa.anofa(crossing(table), frame).fit()
    for term, models in results.comparisons(typ).iterrows():
        null, full = (
            oracle.damped_deviance(oracle.design(m, frame), table.ravel()) for m in models
        )
        assert results.anova_table(typ).at[term, "G"] == pytest.approx(null - full, abs=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([0.7, 2, 10]))
def test_a_batch_equals_its_tables_one_by_one(seed, mean):
    batch = np.random.default_rng(seed).poisson(mean, (12, 2, 3, 2, 2))
    null, alternative = (0b1110, 0b1101, 0b0011), (0b1110, 0b1101, 0b1011)
    together, alone = LogLinear(batch), [LogLinear(table[None]) for table in batch]
    assert_allclose(
        together.g(null, alternative), [t.g(null, alternative)[0] for t in alone], atol=1e-6
    )
    assert together.df(null, alternative).tolist() == [t.df(null, alternative)[0] for t in alone]
    assert together.converged


@pytest.mark.parametrize(
    ("shape", "order", "density"),
    [((6, 6, 5, 4), 2, 0.08), ((6, 6, 5, 4), 3, 0.45), ((9, 9, 9), 2, 0.2), ((5, 5, 5, 5), 3, 0.4)],
)
def test_supports_and_ranks_of_tables_with_many_zeros(shape, order, density):
    counts = np.random.default_rng(1).random(shape) < density
    terms = itertools.combinations(range(len(shape)), order)
    generators = maximal(sum(1 << axis for axis in axes) for axes in terms)
    matrix = oracle.design(f"({'+'.join(NAMES[: len(shape)])})**{order}", frame_of(counts))
    cells = support.facial_set(counts, generators)
    assert np.array_equal(cells.ravel(), oracle.facial_set(matrix, counts.ravel()))
    for marked in (cells, counts):
        assert support.rank(marked, generators) == np.linalg.matrix_rank(matrix[marked.ravel()])


@pytest.mark.parametrize(
    ("shape", "term"), [((4, 4, 4, 4), "A"), ((5,) * 5, "A"), ((4,) * 5, "A:B")]
)
def test_type_three_when_the_null_drives_an_occupied_cell_to_nothing(shape, term):
    rng = np.random.default_rng(0)
    rates = 30 * np.exp(np.add.outer(np.arange(shape[0]) / 2, rng.normal(0, 0.5, shape[1:])))
    table = (
        rng.poisson(
            rates
            * np.exp(rng.normal(0, 0.5, shape[:2])).reshape(*shape[:2], *[1] * (len(shape) - 2))
        )
        + 1
    )
    table.flat[rng.integers(table.size, size=20)] = 1
    expected = oracle.type3_by_duality(table, [NAMES.index(name) for name in term.split(":")])
    results = anofa.ANOFA(table, list(NAMES[: table.ndim])).fit()
    assert results.anova_table(3).at[term, "G"] == pytest.approx(expected, abs=1e-6)
    if table.size < 500:
        frame = frame_of(table)
        dense = fit_glm(
            oracle.design(results.comparisons(3).at[term, "null"], frame), table.reshape(1, -1), 1.0
        )
        assert dense.deviance[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "right",
    ["(A + B + D + E + F)**2", "A*D + D*B + B*E + E*F + F*A", "A*B + A*D*E + B*D*F + A*F + E*F"],
)
def test_a_table_held_as_three_factors_has_the_glms_fit(right, monkeypatch):
    monkeypatch.setattr("anofa.fitting.loglinear.steps._LARGE_TABLE", 0)
    rng = np.random.default_rng(0)
    frame = frame_of(1 + rng.poisson(rng.lognormal(2, 1, (5, 5, 5, 5, 5))))
    results = anofa.anofa(f"count ~ {right}", frame).fit()
    deviance, _, fit = oracle.glm(oracle.design(right, frame), frame["count"].to_numpy())
    assert results.deviance == pytest.approx(deviance, abs=1e-6)
    assert_allclose(results.fittedvalues.reorder_levels(list("ABDEF")).sort_index(), fit, rtol=1e-7)
