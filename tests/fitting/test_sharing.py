"""Sequences of models that share one factorisation, against fits that share nothing."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import anofa
from anofa.design.terms import maximal
from anofa.fitting.loglinear import dense
from anofa.fitting.loglinear.basis import Basis
from anofa.fitting.loglinear.covariance import Covariance
from anofa.fitting.loglinear.fitter import LogLinear

pytestmark = pytest.mark.usefixtures("quiet")
SEEDS = st.integers(0, 10**6)
fewer = settings(max_examples=settings.default.max_examples // 3)


def counts_of(rng, shape, mean, spread=1.0):
    counts = rng.poisson(mean * rng.lognormal(0, spread, shape))
    counts.flat[0] += 1
    return counts


@given(SEEDS)
def test_a_moved_covariance_is_the_inverse_for_the_new_columns(seed):
    rng, basis = np.random.default_rng(seed), Basis((3, 4, 2, 2))
    design = basis.design(np.arange(48))
    assert_allclose(design.T @ design, np.eye(48), atol=1e-12)
    weights, residual = rng.lognormal(0, 2, 48), rng.normal(size=48)
    columns = rng.random(48) < 0.5
    covariance = Covariance(basis, columns, weights)
    for _ in range(8):
        columns = columns ^ (rng.random(48) < 0.15)
        covariance.move_to(columns)
        x = design[:, columns]
        expected = x @ np.linalg.solve(x.T * weights @ x, residual @ x)
        assert_allclose(covariance.step(residual), expected, atol=1e-7)


@fewer
@given(SEEDS, st.sampled_from([0.5, 1.5, 4, 300]), st.booleans(), st.booleans())
def test_type_one_in_either_direction_has_the_glms_g_and_df(seed, mean, backwards, structural):
    rng, shape = np.random.default_rng(seed), (2, 2, 3, 2, 2, 2)
    allowed, shares, offset = np.ones(shape, dtype=bool), None, None
    if structural:
        allowed[1, 1, 2], shares = False, [None, None, np.array([0.5, 0.3, 0.2]), None, None, None]
        offset = np.log(np.ones(shape) * shares[2][:, None, None, None])[allowed]
    counts = counts_of(rng, shape, mean) * allowed
    table, terms = LogLinear(counts[None], shares, allowed), sorted(range(64), key=int.bit_count)
    rows, checked = range(1, 64), rng.choice(range(12, 64), 3)
    for row in reversed(rows) if backwards else rows:
        models = maximal(terms[:row]), maximal(terms[: row + 1])
        g, df = table.g(*models)[0], table.df(*models)[0]
        if row in checked:
            small, large = (oracle.matrix_of(shape, model)[allowed.ravel()] for model in models)
            assert_allclose(
                (g, df), oracle.g_and_df(small, large, counts[allowed], offset), 0, 1e-6
            )
    assert table.converged


@fewer
@given(SEEDS, st.sampled_from([2.0, 3.0, 4.0]))
def test_very_uneven_tables_of_many_factors(seed, spread):
    rng, shape = np.random.default_rng(seed), (2,) * 6
    counts = np.minimum(np.ceil(rng.lognormal(3, spread, shape)), 1e7)
    table, terms = LogLinear(counts[None]), sorted(range(64), key=int.bit_count)
    for size in range(20, 60, 3):
        model = maximal(terms[:size])
        expected = oracle.damped_deviance(oracle.matrix_of(shape, model), counts.ravel())
        assert table.g(model, (63,))[0] == pytest.approx(expected, abs=1e-6)
    assert table.converged


@fewer
@given(SEEDS, st.sampled_from([1, 30]))
def test_cells_of_a_dense_fit_are_the_glms(seed, mean):
    shape, model = (2,) * 6, oracle.all_terms(6, 3)
    counts = counts_of(np.random.default_rng(seed), shape, mean)
    expected = oracle.glm(oracle.matrix_of(shape, model), counts.ravel())[2]
    assert_allclose(LogLinear(counts[None]).fitted(model).ravel(), expected, 1e-6, 1e-7)


def test_a_long_sequence_is_factored_only_now_and_then(monkeypatch):
    made = []
    monkeypatch.setattr(dense, "Covariance", lambda *a: made.append(1) or Covariance(*a))
    results = anofa.ANOFA(1 + counts_of(np.random.default_rng(0), (2,) * 8, 30, 0.3)).fit()
    assert len(results.anova_table()) == 256 and 0 < len(made) < 50


def test_other_solvers_take_over_where_the_factorisation_fails(monkeypatch):
    def singular(*arguments):
        raise np.linalg.LinAlgError

    counts = counts_of(np.random.default_rng(1), (2,) * 6, 2)
    expected = anofa.ANOFA(counts).fit().anova_table()
    monkeypatch.setattr(dense, "Covariance", singular)
    assert_allclose(anofa.ANOFA(counts).fit().anova_table()["G"], expected["G"], 0, 1e-6)


@fewer
@given(
    SEEDS, st.sampled_from([3, 30, 1e5]), st.sampled_from([0.2, 1.5]), st.sampled_from([1, 1e-6])
)
def test_a_floor_is_below_the_g_of_dropping_its_term(seed, mean, spread, scale):
    counts = 1 + counts_of(np.random.default_rng(seed), (3, 2, 2, 2, 2, 2), mean, spread)
    table, terms = LogLinear(scale * counts[None]), sorted(range(64), key=int.bit_count)
    for size in (45, 44, 43):
        model = maximal(terms[:size])
        floors = table.g_floors(model, model)
        g = np.array([table.g(maximal({*terms[:size]} - {t}), model)[0] for t in model])
        assert (floors <= g).all() and floors.sum() > g.sum() / 5


def test_each_step_of_selection_drops_the_term_that_the_glm_would():
    shape = (2,) * 6
    counts = 1 + counts_of(np.random.default_rng(2), shape, 20, 0.1)
    names = list(oracle.NAMES)
    path = anofa.ANOFA(counts, names).fit().select("bic").path
    terms = set(range(64))
    assert len(path) > 10
    for _, step in path.iloc[1:].iterrows():
        deviances = {
            term: oracle.damped_deviance(oracle.matrix_of(shape, terms - {term}), counts.ravel())
            for term in maximal(terms)
        }
        weakest = min(deviances, key=deviances.get)
        assert step["dropped"] == ":".join(n for a, n in enumerate(names) if weakest >> a & 1)
        assert step["deviance"] == pytest.approx(deviances[weakest], abs=1e-6)
        terms.remove(weakest)
