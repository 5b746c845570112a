"""What the left side may hold."""

import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import anofa
from anofa.data.guesses.percentages import percentage_notes
from anofa.data.variables.outcomes import Outcome
from anofa.data.variables.responses import read_responses

DATA = pd.DataFrame({"A": list("aabb"), "B": list("xyxy"), "count": [100, 20, 30, 90]})


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, -2, 3, 4], "'count' holds a negative count"),
        ([1, np.inf, 3, 4], "'count' holds an infinite"),
        ([1, "two", 3, 4], "such as 'two'"),
        (list("1234"), "must hold numbers"),
        ([1j, 2, 3, 4], "must hold numbers"),
        (pd.date_range("2020", periods=4), "must hold numbers"),
        ([0, 0, 0, 0], "no counts"),
        ([None] * 4, "No rows are left"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(anofa.DataError, match=message):
        anofa.anofa("count ~ A*B", DATA.assign(count=counts))


DOSES = pd.DataFrame({"g": ["a", "b"], "s": [40, 120], "f": [160, 80], "n": 200})
ANSWERS = pd.DataFrame({"g": list("aaaabbbb"), "y": [1, 0, 0, 0, 1, 1, 1, None]})
FRAMES = [pd.DataFrame, pl.from_pandas, duckdb.from_df]


def binomial(formula, data, **options):
    return anofa.anova(formula, data, family="binomial", **options)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("left", ["cbind(s, f)", "cbind(s, n - s)", "cbind(s, 200 - s)"])
def test_successes_and_failures(left, frame):
    for build in (binomial, anofa.anopa):
        found, expected = build(f"{left} ~ g", frame(DOSES)), build("s ~ g", DOSES, trials="n")
        assert_allclose(found.fit().anova_table(), expected.fit().anova_table())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: anofa.anova("cbind(s, f) ~ g", DOSES), "family='binomial'"),
        (lambda: binomial("cbind(s, f, n) ~ g", DOSES), "two columns"),
        (lambda: binomial("cbind(s, f) ~ g", DOSES, trials="n"), "drop trials="),
        (lambda: binomial("cbind(s, f - 100) ~ g", DOSES), "negative number of failures"),
        (lambda: binomial("y ~ g", ANSWERS.assign(y=list("uvwuvwuv"))), r"I\(y == 'w'\)"),
        (lambda: binomial("y ~ g", DOSES.assign(y=["no", "yes"]), trials="n"), "drop trials="),
        (lambda: binomial("y ~ g", ANSWERS.assign(y="yes")), "two levels"),
    ],
)
def test_bad_binary_responses(call, message):
    with pytest.raises(anofa.AnofaError, match=message):
        call()


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    ("no", "yes"), [("no", "Yes"), ("alive", "dead"), ("incorrect", "correct")]
)
def test_two_level_text_says_which_is_the_success(no, yes, frame):
    data = ANSWERS.assign(y=ANSWERS["y"].map({0: no, 1: yes}))
    for build in (binomial, anofa.anopa):
        results, expected = build("y ~ g", frame(data)).fit(), build("y ~ g", ANSWERS).fit()
        assert_allclose(results.estimates("g"), expected.estimates("g"))
        assert any(f"y={yes!r} is counted as the success" in n for n in results.summary().notes)
    assert binomial(f"I(y == {no!r}) ~ g", data).fit().estimates("g")["estimate"].iloc[
        0
    ] == pytest.approx(0.75)


def test_a_factor_of_two_numbers_is_binary():
    found = binomial("factor(y) ~ g", ANSWERS.assign(y=ANSWERS["y"] + 1)).fit()
    assert_allclose(found.estimates("g"), binomial("y ~ g", ANSWERS).fit().estimates("g"))


@pytest.mark.parametrize("frame", FRAMES)
def test_no_exposure_is_left_out_unless_it_has_events(frame):
    data = pd.DataFrame({"g": list("aabb"), "y": [3, 0, 9, 4], "t": [2.0, 0, 1, 2]})
    found, expected = (
        anofa.anova("y ~ g", rows, family="poisson", exposure="t").fit().summary()
        for rows in (frame(data), data.drop(1))
    )
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert found.notes[0] == "Left out 1 row with an exposure of 0 and no events."
    with pytest.raises(anofa.DataError, match="above 0"):
        anofa.anova("y ~ g", frame(data.assign(y=1)), family="poisson", exposure="t")


def test_wide_responses_share_their_success():
    frame = pd.DataFrame({"pre": ["no", "no", None], "post": ["yes", "no", "yes"]})
    read = read_responses(["pre", "post"], "binomial", frame, {})
    assert_allclose(read.values, [[0, 1], [0, 0], [np.nan, 1]])


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("build", [binomial, anofa.anopa])
def test_shares_and_percentages_are_not_successes(build, frame):
    data = DOSES.assign(p=[0.2, 0.6], pct=[20.01, 60.0], percent=[20, 60])
    with pytest.raises(anofa.DataError, match=r"I\(round\(p \* n\)\)"):
        build("p ~ g", frame(data), trials="n")
    with pytest.raises(anofa.DataError, match=r"I\(round\(pct \* n / 100\)\)"):
        build("pct ~ g", frame(data), trials="n")
    with pytest.warns(anofa.AnofaWarning, match="If it holds percentages"):
        build("percent ~ g", frame(data), trials="n")
    expected = build("s ~ g", data, trials="n").fit().anova_table()
    for left in ("I(round(p * n))", "I(p * n)", "I(round(pct * n / 100))"):
        assert_allclose(build(f"{left} ~ g", data, trials="n").fit().anova_table(), expected)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    ("name", "values", "trials", "sign"),
    [
        ("cureRate", [45, 52, 38], [200, 150, 130], "is taken as the number"),
        ("s", [41, 52, 47, 38, 55, 44], [120, 2400, 310, 950, 1500, 180], "does not grow"),
        ("s", [13, 17, 7, 23, 27, 3, 8, 12, 16], [30] * 6 + [25] * 3, "a rounded percentage"),
    ],
)
def test_whole_percentages_are_noticed(name, values, trials, sign, frame):
    data = pd.DataFrame({"g": [f"g{i}" for i in range(len(values))], name: values, "n": trials})
    with pytest.warns(anofa.AnofaWarning, match=sign) as caught:
        anofa.anopa(f"{name} ~ g", frame(data), trials="n")
    advised = str(caught[0].message).split("write ")[1].removesuffix(" on the left.")
    res = anofa.anova(f"{advised} ~ g", data, trials="n", family="binomial").fit()
    assert_allclose(100 * res.estimates("g")["estimate"], values, atol=0.5)


def test_percentages_beside_their_complement_are_noticed():
    data = {"g": list("abc"), "yes": [45, 52, 38], "no": [55, 48, 62], "n": [200, 150, 130]}
    with pytest.warns(anofa.AnofaWarning, match="adds up to 100"):
        anofa.anopa("yes ~ g", data, trials="n")


def test_true_counts_are_seldom_taken_for_percentages():
    rng, outcome, alarms = np.random.default_rng(0), Outcome("binomial", "s", "n"), 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(2000):
            rows = rng.integers(2, 25)
            trials = np.rint(rng.uniform(5, 150) * np.exp(rng.normal(0, rng.random(), rows))) + 1
            values = rng.binomial(trials.astype(int), rng.beta(4, 6, rows)).astype(float)
            alarms += len(percentage_notes(outcome, values, trials))
    assert alarms <= 1


def test_answers_on_the_left_of_a_table_are_moved_to_the_right():
    with pytest.raises(anofa.DataError, match=r"'~ B\*\.\.\.'"):
        anofa.anofa("B ~ A", DATA)
    assert list(anofa.anofa("~ B*A", DATA.drop(columns="count")).levels) == ["B", "A"]
