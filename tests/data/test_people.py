"""Rows that repeat a person are noticed, and sound data are left in peace."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import anofa
from anofa.data.loading import load_sample
from anofa.data.sampling.survey import Sampling
from anofa.data.variables.outcomes import Outcome


def study(people=40):
    rng = np.random.default_rng(0)
    ids = np.tile(np.arange(people), 3)
    time = np.repeat(["t1", "t2", "t3"], people)
    yes = rng.integers(2, size=3 * people)
    return pd.DataFrame(
        {
            "id": ids,
            "time": time,
            "group": np.where(ids % 2, "a", "b"),
            "y": rng.normal(size=3 * people),
            "yes": yes,
        }
    )


CALLS = [
    (anofa.anova, "y ~ group*time"),
    (anofa.anopa, "yes ~ group*time"),
    (anofa.anofa, "~ group*time*yes"),
]


def notes(data, variables=("group", "time"), sampling=None):
    return load_sample(variables, Outcome("gaussian", "y"), data, {}, "drop", False, sampling).notes


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas, duckdb.from_df])
@pytest.mark.parametrize(("build", "formula"), CALLS)
def test_an_unused_id_in_every_family_and_engine(build, formula, frame):
    with pytest.warns(anofa.AnofaWarning, match="levels of time.*subject='id'"):
        build(formula, frame(study()))


@pytest.mark.parametrize("name", ["Subject", "participant_id", "PatientID", "subj. no", "pid"])
@pytest.mark.parametrize("people", [6, 9000])
def test_names_of_ids(name, people):
    with pytest.warns(anofa.AnofaWarning, match=f"subject={name!r}"):
        notes(study(people).rename(columns={"id": name}))


def test_an_id_under_any_name_shows_by_its_pattern():
    data = study().rename(columns={"id": "who"})
    assert "subject='who'" in notes(data)[0]
    assert "subject='who'" in notes(data.astype({"who": str}))[0]


@pytest.mark.parametrize("right", ["group*time + C(id)", "group*time + group/C(id)"])
def test_an_id_as_a_factor(right):
    with pytest.warns(anofa.AnofaWarning, match="fitted as a factor.*subject='id'"):
        anofa.anova(f"y ~ {right}", study())


def test_repeats_inside_one_cell_are_clusters():
    with pytest.warns(anofa.AnofaWarning, match="cluster='id'"):
        notes(study(), ["group"])


def test_no_note_once_the_design_is_given_or_on_sound_data():
    data = study()
    for sampling in (Sampling(subject="id"), Sampling(cluster="id")):
        assert not notes(data, sampling=sampling)
    unique = data.assign(id=range(120))
    for sound in (
        unique,
        data.rename(columns={"id": "replicate"}),
        unique.assign(subject=["maths", "art", "music", "history", "latin"] * 24),
        unique.assign(income=np.random.default_rng(0).integers(40, size=120)),
        unique.assign(cell_id=data.group + data.time),
    ):
        assert not notes(sound)


@pytest.mark.parametrize(("build", "formula"), CALLS)
def test_the_advice_to_give_subject_works(build, formula):
    summary = build(formula, study(), subject="id").fit().summary()
    assert not any("independent" in note for note in summary.notes)
    assert summary.table["pvalue"].notna().any()


def test_the_advice_to_give_cluster_works():
    data = study()
    with pytest.warns(anofa.AnofaWarning, match="anofa.anova with family='binomial' and cluster="):
        anofa.anopa("yes ~ group", data)
    for model in (
        anofa.anova("yes ~ group", data, family="binomial", cluster="id"),
        anofa.anova("y ~ group", data, cluster="id"),
        anofa.anofa("~ group*yes", data[data.index != 0], cluster="id"),
    ):
        tests = model.fit().anova_table().dropna(subset="F")
        assert_allclose(tests["df_den"] / tests["df_num"], 40 - 1)
