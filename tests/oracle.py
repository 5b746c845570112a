"""Slow, plain versions of the mathematics, built on patsy, statsmodels and scipy alone."""

import functools
import itertools
import math
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import strategies as st
from scipy import linalg
from scipy.optimize import linprog

NAMES = "ABDEFG"
TYPES = st.sampled_from([1, 2, 3, "partial"])


def frame_of(table):
    levels = [[f"l{i}" for i in range(size)] for size in np.shape(table)]
    index = pd.MultiIndex.from_product(levels, names=list(NAMES[: len(levels)]))
    return index.to_frame(index=False).assign(count=np.ravel(table))


def crossing(table):
    return "count ~ " + "*".join(NAMES[: np.ndim(table)])


@st.composite
def tables(draw, fewest=1, most=5, zeros=None, cells=110):
    sizes = st.lists(st.integers(2, 4), min_size=fewest, max_size=most)
    shape = draw(sizes.filter(lambda shape: math.prod(shape) <= cells))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sparse = draw(st.booleans()) if zeros is None else zeros
    mean = draw(st.sampled_from([0.4, 1, 2.5] if sparse else [2, 20, 500]))
    table = rng.poisson(mean * rng.lognormal(0, 0.9, shape)) + (not sparse)
    table.flat[rng.integers(table.size)] += 1
    return table


@st.composite
def formulas(draw, ndim):
    if draw(st.booleans()):
        return "count ~ " + "*".join(NAMES[:ndim])
    subsets = [c for k in (2, 3) for c in itertools.combinations(NAMES[:ndim], k)]
    chosen = draw(st.lists(st.sampled_from(subsets), max_size=6)) if subsets else []
    return "count ~ " + " + ".join([*NAMES[:ndim], *map("*".join, chosen)])


def design(right_side, frame, coding="Sum"):
    """Build a model's matrix from single terms, so that patsy adds none that it lacks."""
    columns = [np.ones((len(frame), 1))]
    codes = {}
    for term in patsy.ModelDesc.from_formula(right_side).rhs_termlist[1:]:
        block = columns[0]
        for name in (factor.name() for factor in term.factors):
            if name not in codes:
                codes[name] = np.asarray(patsy.dmatrix(f"C({name}, {coding})", frame))[:, 1:]
            block = np.einsum("ni,nj->nij", block, codes[name]).reshape(len(frame), -1)
        columns.append(block)
    return np.hstack(columns)


def facial_set(matrix, counts):
    """Mark the cells that are positive in some table with the observed sufficient statistics."""
    size = len(counts)
    if counts.all():
        return np.ones(size, dtype=bool)
    program = linprog(
        np.r_[np.zeros(size + 1), -np.ones(size)],
        A_ub=np.c_[-np.eye(size), np.zeros(size), np.eye(size)],
        b_ub=np.zeros(size),
        A_eq=np.c_[matrix.T, -matrix.T @ (counts > 0), np.zeros((matrix.shape[1], size))],
        b_eq=np.zeros(matrix.shape[1]),
        bounds=[(0, None)] * (size + 1) + [(0, 1)] * size,
    )
    return program.x[size + 1 :] > 0.5


def glm(matrix, counts, offset=None):
    """Return the deviance, the facial set and the fit."""
    cells = facial_set(matrix, counts)
    left, values, _ = np.linalg.svd(matrix[cells], full_matrices=False)
    basis, fit = left[:, values > 1e-9], np.zeros(len(counts))
    if basis.shape[1] == cells.sum():
        return 0.0, cells, counts.astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        offset = None if offset is None else offset[cells]
        result = sm.GLM(counts[cells], basis, sm.families.Poisson(), offset=offset).fit(tol=1e-11)
    fit[cells] = result.fittedvalues
    return result.deviance, cells, fit


def damped_deviance(matrix, counts):
    """Newton's method with short steps, for tables so uneven that statsmodels overflows."""
    log_fit = np.full(len(counts), np.log(counts.mean()))
    for _ in range(500):
        root = np.exp(log_fit / 2)
        information = (matrix.T * root**2) @ matrix
        step = matrix @ np.linalg.lstsq(information, (counts - root**2) @ matrix, 1e-15)[0]
        log_fit += step / max(1, step.max())
        if np.sum((root * step) ** 2) < 1e-13:
            break
    return 2 * np.sum(counts * (np.log(counts) - log_fit) - counts + np.exp(log_fit))


def type3_by_duality(table, axes):
    """G of one term in a saturated model, as the maximum of a problem with one unknown a df.

    The fit is the counts plus a mix of the term's contrasts; an interior-point path keeps it
    positive even where the optimum is far below the smallest float.
    """
    parts = [linalg.helmert(k) if a in axes else np.ones((1, k)) for a, k in enumerate(table.shape)]
    contrasts, counts = functools.reduce(np.kron, parts), table.ravel().astype(float)
    mix = np.zeros(len(contrasts))
    for barrier in 10.0 ** np.arange(0, -12, -1):
        for _ in range(40):
            fit = counts + mix @ contrasts
            gradient = contrasts @ (np.log(fit) - barrier / fit)
            step = -np.linalg.solve(
                contrasts * (1 / fit + barrier / fit**2) @ contrasts.T, gradient
            )
            mix += step / max(1, 1.5 * (-(step @ contrasts) / fit).max())
    return 2 * (counts @ np.log(counts) - fit @ np.log(fit))


def compared(null, alternative, frame, offset=None):
    """Return G and df of two models, each the right side of a formula."""
    counts = frame["count"].to_numpy()
    return g_and_df(design(null, frame), design(alternative, frame), counts, offset)


def epsilon(matrix, fit):
    """Cordeiro's (1983) term of the Bartlett correction."""
    z = matrix @ np.linalg.pinv(matrix.T * fit @ matrix, 1e-11, hermitian=True) @ matrix.T
    d = np.diag(z)
    return -(fit @ d**2) / 4 + fit @ z**3 @ fit / 6 + (fit * d) @ z @ (fit * d) / 4


def check_against_glm(results, typ, frame, offset=None):
    """Assert that each row of a table has the G and df of the two models that it names."""
    table = results.anova_table(typ)
    for term, (null, alternative) in results.comparisons(typ).iterrows():
        g, df = compared(null, alternative, frame, offset)
        assert table.at[term, "G"] == pytest.approx(g, abs=1e-6), term
        assert table.at[term, "df"] == df, term
        assert np.isnan(table.at[term, "pvalue"]) == (df == 0)
    assert results.converged


def matrix_of(shape, terms, hierarchical=True):
    """Return the sum-coded design of some terms, each an integer with a bit for each axis."""
    if hierarchical:
        terms = [t for t in range(1 << len(shape)) if any(t & term == t for term in terms)]
    blocks = [
        functools.reduce(
            np.kron,
            [linalg.helmert(k) if t >> a & 1 else np.ones((1, k)) for a, k in enumerate(shape)],
        )
        for t in terms
    ]
    return np.vstack(blocks).T


def g_and_df(small, large, counts, offset=None):
    """Return G and df of two design matrices."""
    deviance, cells, _ = glm(small, counts, offset)
    df = np.linalg.matrix_rank(large[cells]) - np.linalg.matrix_rank(small[cells])
    return deviance - glm(large, counts, offset)[0], df


def all_terms(ndim, degree):
    """Return the generators of the model of all terms of one degree."""
    return tuple(term for term in reversed(range(1 << ndim)) if term.bit_count() == degree)
