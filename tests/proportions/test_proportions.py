import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import anofa
from anofa.datasets import load


@pytest.fixture
def incubation():
    return anofa.anopa("s ~ task", load("incubation"), trials="n").fit()


@pytest.fixture
def mixed():
    return load("simulated_mixed")


def wide(long):
    return (
        long.astype({"time": str})
        .pivot(index=["id", "group"], columns="time", values="y")
        .reset_index()
    )


def test_incubation_is_table_2_of_the_proportions_paper(incubation):
    table = incubation.anova_table()
    expected = [0.1104, 3, 0.0368, 3.5124, 0.0145, 1.0086, 3.4825, 0.0151, 0.1308]
    assert_allclose(table.loc["task"], expected, atol=1e-4)
    assert table.at["Error", "mean_sq"] == pytest.approx(0.0105, abs=1e-4)
    pair = incubation.posthoc("task").loc[("sudoku", "breath")]
    assert pair["q"] == pytest.approx(4.524, abs=1e-3)
    assert pair["pvalue"] == pytest.approx(
        stats.studentized_range.sf(4.524 / 1.0086**0.5, 4, np.inf), rel=1e-2
    )
    assert pair["difference"] == pytest.approx(14 / 22 - 5 / 27)


def test_intervals_invert_the_transform_exactly(incubation):
    found = incubation.estimates("task", adjust="difference")
    assert_allclose(found["estimate"], [10 / 30, 14 / 22, 7 / 18, 5 / 27])
    angle = np.arcsin(np.sqrt((22 * found.loc["sudoku"] + 3 / 8) / 22.75))
    assert_allclose(np.abs(angle.iloc[1:] - angle.iloc[0]), 1.959964 * (2 / 90) ** 0.5, rtol=1e-6)
    ends = anofa.anopa("s ~ g", {"g": ["a", "b"], "s": [0, 5]}, trials=5).fit().estimates()
    assert ends.iloc[0, :2].tolist() == [0, 0] and ends.iloc[1, ::2].tolist() == [1, 1]


def test_dyslexia_is_table_4_from_counts_and_from_rows():
    data = load("dyslexia")
    rows = data.loc[data.index.repeat(data.n)]
    rows = rows.assign(y=(rows.groupby(level=0).cumcount() < rows.s).to_numpy())
    for model in (
        anofa.anopa("s ~ moment*ses", data, trials="n"),
        anofa.anopa("y ~ moment*ses", rows),
    ):
        assert_allclose(
            model.fit().anova_table()["F_corrected"][:3], [0.5004, 6.3853, 2.1261], atol=1e-4
        )
    harmonic = model.fit("harmonic").anova_table()["correction"]
    assert harmonic["moment:ses"] == pytest.approx(1 + 35 / (12 * stats.hmean(data.n)))
    assert "weighted=True" in str(model.fit().summary())
    assert "weighted=True" not in str(model.fit(weighted=True).summary())


@given(
    st.integers(0, 999),
    st.sampled_from([[], ["B"], ["A", "C"], ["A", "B", "C", "D"]]),
    st.booleans(),
)
def test_any_design_follows_from_the_dense_covariance(seed, within, weighted):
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
    results = anofa.anopa("y ~ A*B*C*D", data, subject="subject", within=within).fit(None, weighted)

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
    results = anofa.anopa("y ~ group*time", mixed, subject="id").fit()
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


def test_intervals_across_within_levels_use_the_correlation(mixed):
    results = anofa.anopa("y ~ time", mixed, subject="id").fit()

    assert "restarts in each group" in results.summary().notes[0]

    def arm(adjust):
        return np.diff(np.arcsin(np.sqrt((67 * results.estimates(adjust=adjust) + 3 / 8) / 67.75)))

    assert_allclose(
        arm("difference") / arm("none"), np.sqrt(2 * (1 - results.unitary_alpha.iloc[0]))
    )


def test_wide_and_long_data_agree(mixed):
    expected = anofa.anopa("y ~ group*time", mixed, subject="id").fit().anova_table()
    for within in ("time", {"time": ["one", "two", "three"]}):
        results = anofa.anopa("t1 + t2 + t3 ~ group", wide(mixed), within=within).fit()
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).anova_table(), expected)
    data = anofa.simulate.binary([[0.3, 0.5], [0.6, 0.4]], 40, within=["A", "B"], seed=0)
    columns = pd.DataFrame(data["y"].to_numpy().reshape(-1, 4), columns=list("wxyz"))
    found = anofa.anopa("w + x + y + z ~ 1", columns, within={"A": [0, 1], "B": [0, 1]})
    long = anofa.anopa("y ~ A*B", data, subject="subject", within=["A", "B"])
    pd.testing.assert_frame_equal(found.fit().anova_table(), long.fit().anova_table())


def test_subject_numbers_that_restart_are_never_silently_merged(mixed):
    restarted = mixed.assign(id=mixed["id"].str.split("_").str[1].astype(int))
    expected = anofa.anopa("y ~ group*time", mixed, subject="id").fit().anova_table()
    results = anofa.anopa("y ~ group*time", restarted, subject="id", within="time").fit()
    assert_allclose(results.anova_table(), expected)
    assert "different people" in str(results.summary())
    with pytest.raises(anofa.DataError, match="restarts in each group"):
        anofa.anopa("y ~ group*time", restarted, subject="id")
    with pytest.warns(anofa.AnofaWarning, match="restarts in each group"):
        anofa.anopa("y ~ group*time", restarted[restarted.id < 20], subject="id")
    with pytest.raises(anofa.DataError, match="measured twice"):
        anofa.anopa("y ~ time", restarted, subject="id")


def test_incomplete_subjects_are_dropped_and_counted(mixed):
    gappy = mixed.drop(index=0).assign(y=mixed["y"].mask(mixed.index == 4))
    results = anofa.anopa("y ~ group*time", gappy, subject="id").fit()
    assert results.nobs == 65 and "Dropped 2 subjects" in str(results.summary())
    with pytest.raises(anofa.DataError, match="2 subjects"):
        anofa.anopa("y ~ group*time", gappy, subject="id", missing="raise")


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


def test_a_small_sample_is_noted():
    model = anofa.anopa("s ~ g", {"g": ["a", "b"], "s": [2, 5]}, trials=10)
    assert "below the 57" in model.fit().summary().notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: anofa.anopa("n ~ ses", d, trials="s"), "more successes than trials='s'"),
        (lambda d: anofa.anopa("s ~ ses", d), "not binary"),
        (lambda d: anofa.anopa("moment ~ ses", d), "0/1 or boolean"),
        (lambda d: anofa.anopa("s ~ ses", d, trials="N"), "Did you mean 'n'"),
        (lambda d: anofa.anopa("s ~ ses", d, trials="n + 1"), "not a column"),
        (
            lambda d: anofa.anopa("s ~ moment*ses", d[1:], trials="n"),
            "ses='low' is empty.*binomial",
        ),
        (lambda d: anofa.anopa("s ~ ses", d, trials="n", subject="moment"), "does not go with"),
        (lambda d: anofa.anopa("s + n ~ ses", d), "within='time'"),
        (lambda d: anofa.anopa("s + n ~ ses", d, within={"t": [1, 2, 3]}), "has 3 cells"),
        (lambda d: anofa.anopa("s ~ ses", d, trials="n").fit("bartlett"), "unknown"),
        (lambda d: anofa.anopa("s ~ ses", d, trials="n").fit().anova_table(2), "one kind"),
        (lambda d: anofa.anopa("s ~ ses", d, trials="n").fit().comparisons(), "binomial"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(anofa.AnofaError, match=message):
        call(load("dyslexia"))
