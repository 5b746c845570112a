import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import anofa
from anofa.datasets import load


def wide(long):
    return (
        long.astype({"time": str})
        .pivot(index=["id", "group"], columns="time", values="y")
        .reset_index()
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


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: anofa.anopa("n ~ ses", d, trials="s"), "more successes than trials='s'"),
        (lambda d: anofa.anopa("s ~ ses", d), "not binary"),
        (lambda d: anofa.anopa("ses ~ moment", d), "'ses'"),
        (lambda d: anofa.anopa("s ~ ses", d, trials="n").fit(covariance="full"), "'own'"),
        (lambda d: anofa.anopa("s ~ ses", d, trials="n").fit(draws=99), "robust=True"),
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


def test_yes_and_no_and_cbind_are_read_as_successes(mixed):
    said = mixed.assign(y=np.where(mixed["y"] == 1, "yes", "no"))
    expected = anofa.anopa("y ~ group*time", mixed, subject="id").fit().describe()
    for model in (
        anofa.anopa("y ~ group*time", said, subject="id"),
        anofa.anopa("t1 + t2 + t3 ~ group", wide(said), within="time"),
        anofa.anopa("y ~ group*time", said.drop(columns="id")),
    ):
        assert_allclose(model.fit().describe(), expected)
        assert any("'yes'" in note for note in model.fit().summary().notes)
    table = anofa.anopa("cbind(s, n - s) ~ task", load("incubation")).fit().anova_table()
    assert table.at["task", "F"] == pytest.approx(3.5124, abs=1e-4)


def test_the_call_that_takes_a_sampling_design_works(quiet):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": np.tile(["a", "b"], 40), "school": np.repeat(range(40), 2)})
    data = data.assign(s=rng.binomial(9, 0.4, 80), w=rng.uniform(1, 2, 80), area=data.school % 2)
    for sampling in ({"cluster": "school", "strata": "area"}, {"weights": data["w"]}):
        with pytest.raises(anofa.OptionError, match="binomial") as error:
            anofa.anopa("s ~ arm", data, trials=9, **sampling)
        call = str(error.value).split("Use ")[1].rstrip(".")
        model = eval(call, {"anofa": anofa, "data": data, "weights": data["w"]})
        assert model.fit().anova_table().at["arm", "design_effect"] > 0


def test_forgetting_to_fit_says_so(mixed):
    with pytest.raises(AttributeError, match=r"Call \.fit\(\) first"):
        anofa.anopa("y ~ group*time", mixed, subject="id").summary()
