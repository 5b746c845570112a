import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import anofa
from anofa.datasets import load


@given(
    st.integers(0, 999),
    st.sampled_from([[], ["B"], ["A", "C"], ["A", "B", "C", "D"]]),
    st.booleans(),
)
@settings(max_examples=15)
def test_any_pooled_design_follows_from_the_dense_covariance(seed, within, weighted):
    rng, shape, names = np.random.default_rng(seed), (2, 3, 2, 2), list("ABCD")
    between = [name for name in names if name not in within]
    sizes = rng.integers(
        25, 60, [k for name, k in zip(names, shape, strict=True) if name in between]
    )
    data = anofa.simulate.binary(
        rng.uniform(0.3, 0.7, shape), sizes, None, within, 0.25 * bool(within), seed
    )
    cells = data.groupby(names, observed=True)["y"].agg(["sum", "size"]).reset_index()
    angles = np.arcsin(np.sqrt((cells["sum"] + 3 / 8) / (cells["size"] + 3 / 4))).to_numpy()
    covariance = np.diag(1 / (4 * cells["size"] + 2))
    for _, rows in data.groupby([*between, np.zeros(len(data))], observed=True) if within else ():
        measures = rows.pivot(index="subject", columns=within, values="y")
        alpha = (measures.sum(axis=1).var() / measures.var().sum() - 1) / (measures.shape[1] - 1)
        where = np.flatnonzero((cells[between] == rows[between].iloc[0]).all(axis=1))
        block = alpha + (1 - alpha) * np.eye(len(where))
        covariance[np.ix_(where, where)] = block / (4 * len(measures) + 2)
    results = anofa.anopa("y ~ A*B*C*D", data, subject="subject", within=within).fit(
        None, weighted, covariance="pooled"
    )

    def wald(rows):
        values, spread = rows @ angles, rows @ covariance @ rows.T
        return (
            values @ np.linalg.solve(spread, values) / len(rows)
            if weighted
            else values @ values / np.trace(spread)
        )

    for term, ratio in results.anova_table()["F"].dropna().items():
        parts = [
            linalg.helmert(k) if n in term else np.ones((1, k))
            for n, k in zip(names, shape, strict=True)
        ]
        assert ratio == pytest.approx(wald(functools.reduce(np.kron, parts)))
    if weighted:
        rows = functools.reduce(np.kron, [[[0, 1]], linalg.helmert(3), [[1, -1]], [[1, 1]]])
        assert results.simple_effects("B:C", "A")["F"].iloc[1] == pytest.approx(wald(rows))
        rows = functools.reduce(np.kron, [[[1, -1]], [[0, 0, 1]], [[1, 1]], [[1, 0]]])
        assert results.posthoc("A", ["B", "D"])["F"].iloc[4] == pytest.approx(wald(rows))


def test_pooled_follow_ups_add_up_and_use_the_right_error(mixed):
    results = anofa.anopa("y ~ group*time", mixed, subject="id").fit(covariance="pooled")
    table = results.anova_table()
    assert list(table.index[3:]) == ["Error(between)", "Error(within)", "Total"]
    simple = results.simple_effects("time", "group")
    assert simple["sum_sq"].sum() == pytest.approx(
        table.loc[["time", "group:time"], "sum_sq"].sum()
    )
    assert_allclose(simple["mean_sq"] / simple["F"], table.at["Error(within)", "mean_sq"])
    groups = results.simple_effects("group", "time")
    variances = 1 / (4 * mixed.groupby("group", observed=True)["id"].nunique() + 2)
    assert_allclose(groups["mean_sq"] / groups["F"], variances.mean())
    assert results.contrasts("time", "poly")["F"].mean() == pytest.approx(table.at["time", "F"])
    across = results.contrasts("time", "helmert", across="group")
    assert across["sum_sq"].sum() == pytest.approx(table.at["group:time", "sum_sq"])
    assert results.posthoc("group")["pvalue"].iloc[0] == pytest.approx(table.at["group", "pvalue"])


@pytest.mark.parametrize("weighted", [False, True])
def test_degenerate_groups_get_a_message(mixed, weighted):
    with pytest.warns(anofa.AnofaWarning, match="do not vary in group='g1'"):
        model = anofa.anopa(
            "y ~ group*time", mixed.assign(y=mixed.y * (mixed.group == "g2")), subject="id"
        )
    assert model.fit(weighted=weighted).anova_table()["F"][:3].notna().all()
    same = mixed.assign(y=mixed.groupby("id", observed=True)["y"].transform("first"))
    with pytest.warns(anofa.AnofaWarning, match="identical|error variance is 0"):
        results = anofa.anopa("y ~ group*time", same, subject="id").fit(weighted=weighted)
        assert results.anova_table()["F"][:3].isna().tolist() == [False, True, True]
    assert results.posthoc("time")["pvalue"].isna().all()


def test_compare_tests_the_added_terms():
    small, large = (
        anofa.anopa(f"s ~ moment {sign} ses", load("dyslexia"), trials="n") for sign in "+*"
    )
    for weighted in (False, True):
        step = anofa.compare(small.fit(None, weighted), large.fit(None, weighted)).iloc[1]
        assert step["pvalue"] == pytest.approx(
            large.fit(None, weighted).anova_table()["pvalue"].iloc[2]
        )


def two_within(seed, sizes=(30, 45, 36)):
    """Return long data whose correlations differ by group and by pair, and each group's values."""
    rng, groups = np.random.default_rng(seed), []
    for size in sizes:
        latent = rng.normal(size=(size, 6)) @ (np.eye(6) + rng.uniform(0, 1, (6, 6)) ** 3)
        groups.append((latent > rng.normal(0, 0.3, 6)).astype(int))
    long = pd.MultiIndex.from_product(
        [range(sum(sizes)), ["a", "b"], [1, 2, 3]], names=["id", "drug", "day"]
    ).to_frame(index=False)
    group = np.repeat(list("xyz")[: len(sizes)], np.multiply(sizes, 6))
    return long.assign(group=group, y=np.concatenate(groups).ravel()), groups


def by_hand(groups, between, within, weighted):
    """Return F for the hypothesis between (x) within, straight from its definition."""
    between, within = (linalg.orth(np.atleast_2d(rows).T).T for rows in (between, within))
    angles = [np.arcsin(np.sqrt((g.sum(axis=0) + 3 / 8) / (len(g) + 3 / 4))) for g in groups]
    errors, used = [], np.abs(within).sum(axis=0) > 1e-9
    for group in groups:
        covariance = np.cov(group.T)
        factor = np.trace(within @ covariance @ within.T) / len(within)
        errors.append(factor / covariance.diagonal()[used].mean() / (4 * len(group) + 2))
    values = between @ angles @ within.T
    spread = between @ np.diag(errors if weighted else [np.mean(errors)] * 3) @ between.T
    return np.trace(values.T @ np.linalg.solve(spread, values)) / values.size


@given(st.integers(0, 999), st.booleans(), st.permutations(["group", "drug", "day"]))
@settings(max_examples=15)
def test_each_term_and_follow_up_has_its_own_error(seed, weighted, order):
    data, groups = two_within(seed)
    model = anofa.anopa(f"y ~ {'*'.join(order)}", data, subject="id", within=["drug", "day"])
    results = model.fit(weighted=weighted)
    for term, ratio in results.anova_table()["F"].dropna().items():
        group, drug, day = (
            linalg.helmert(k) if name in term else np.ones((1, k))
            for name, k in (("group", 3), ("drug", 2), ("day", 3))
        )
        assert ratio == pytest.approx(by_hand(groups, group, np.kron(drug, day), weighted))
    for found, between, within in (
        (
            results.simple_effects("day", ["drug", "group"])["F"].iloc[5],
            [0, 0, 1],
            np.kron([0, 1], linalg.helmert(3)),
        ),
        (results.posthoc("group", "day")["F"].iloc[4], [1, 0, -1], [0, 1, 0, 0, 1, 0]),
        (
            results.contrasts("day", "poly", across="group")["F"].iloc[0],
            linalg.helmert(3),
            [-1, 0, 1, -1, 0, 1],
        ),
    ):
        assert found == pytest.approx(by_hand(groups, between, within, weighted))


@pytest.mark.parametrize("weighted", [False, True])
def test_with_one_within_factor_the_table_is_the_pooled_one(mixed, weighted):
    model = anofa.anopa("y ~ group*time", mixed, subject="id")
    pooled = model.fit(weighted=weighted, covariance="pooled").anova_table()
    assert_allclose(model.fit(weighted=weighted).anova_table(), pooled)


def test_the_within_error_row_is_the_mean_of_the_terms_errors():
    model = anofa.anopa("y ~ drug*day", two_within(0)[0], subject="id", within=["drug", "day"])
    table = model.fit().anova_table()
    terms = table.iloc[:3]
    mean = np.average(terms["mean_sq"] / terms["F"], weights=terms["df"])
    assert table.at["Error(within)", "mean_sq"] == pytest.approx(mean)


def test_a_pair_of_cells_in_different_groups_has_the_error_of_independent_ones(mixed):
    results = anofa.anopa("y ~ group*time", mixed, subject="id").fit(weighted=True)
    pair = results.posthoc(["group", "time"]).loc[("g1, t1", "g2, t3")]
    assert pair["se"] == pytest.approx((1 / 122 + 1 / 150) ** 0.5)


@pytest.mark.parametrize("options", [{}, {"covariance": "pooled"}, {"robust": True}])
@pytest.mark.parametrize(
    "rows", [[[0, 0, 0]], [[0, 1, 1]], [[0, 0, 0], [1, 1, 1]], [[0, 1, 0], [1, 0, 0]]]
)
def test_measures_that_never_vary_or_change_alike_divide_nothing_by_zero(quiet, rows, options):
    wide = pd.DataFrame(rows * 12, columns=list("abc"))
    wide["g"] = np.repeat(["x", "y"], len(wide) // 2)
    results = anofa.anopa("a + b + c ~ g", wide, within="time").fit(**options)
    with np.errstate(divide="raise"):
        tables = [
            results.summary().table.drop(columns="df"),
            results.posthoc("time", control="a"),
            results.simple_effects("time", "g"),
            results.estimates(adjust="difference"),
            results.effect_sizes(),
            results.power(50),
        ]
    assert not any(
        np.isinf(t.drop(columns=["df_error", "df_den"], errors="ignore")).any(axis=None)
        for t in tables
    )
    if rows == [[0, 1, 1]]:
        assert tables[0].at["time", "pvalue"] < 1e-4


@pytest.mark.parametrize("options", [{}, {"weighted": True}, {"robust": True}])
def test_compare_gives_an_added_term_its_own_row(options):
    data = two_within(1)[0]
    small, large = (
        anofa.anopa(formula, data, subject="id", within=["drug", "day"]).fit(None, **options)
        for formula in ("y ~ (group + drug + day)**2", "y ~ group*drug*day")
    )
    expected = large.anova_table().at["group:drug:day", "pvalue"]
    assert anofa.compare(small, large)["pvalue"].iloc[1] == pytest.approx(expected)


@pytest.mark.parametrize("by", [["A", "B"], ["B", "A"]])
def test_each_slice_of_a_follow_up_is_the_analysis_of_its_own_rows(by):
    rng = np.random.default_rng(3)
    rows = pd.MultiIndex.from_product([range(150), list("pq"), list("xyz")], names=["id", "B", "C"])
    rows = rows.to_frame(index=False).assign(s=rng.integers(0, 2, 900))
    rows["A"] = np.array(list("abc"))[np.digitize(rows["id"], [30, 80])]
    options = {"correction": None, "robust": True}
    whole = anofa.anopa("s ~ A*B*C", rows, subject="id", within=["B", "C"]).fit(**options)
    table, columns = whole.simple_effects("C", by), ["F", "df_error", "epsilon", "pvalue"]
    for levels, own in rows.groupby(by):
        alone = anofa.anopa("s ~ C", own, subject="id", within="C").fit(**options).anova_table()
        assert_allclose(table.loc[(*levels, "C"), columns], alone.loc["C", columns], atol=1e-12)
