"""fit(robust=True) on tables, and the summary that shows when it matters."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa


def sparse(shape, mean, seed=0, **options):
    return anofa.ANOFA(np.random.default_rng(seed).poisson(mean, shape), **options)


VERBS = {
    "omnibus": lambda r: r.anova_table(2),
    "simple effects": lambda r: r.simple_effects("A*B", by="C"),
    "pools": lambda r: r.contrasts("A", "helmert", by="C"),
    "scores": lambda r: r.contrasts("A", "poly", across="B"),
    "pairs": lambda r: r.posthoc("A", across="B", adjust=None),
    "kway": lambda r: r.kway_table(),
    "cells": lambda r: r.cell_table("A + B + C", adjust=None),
}


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_is_simulated_and_near_chi_square_in_a_large_sample(verb):
    model = sparse((3, 2, 2), 400)
    found, default = VERBS[verb](model.fit(robust=True, draws=4999)), VERBS[verb](model.fit())
    assert_allclose(found["pvalue_asymptotic"], default["pvalue"])
    assert (found["pvalue"] != default["pvalue"]).all()
    # Stopping at 100 hits leaves a relative error of about a tenth.
    assert_allclose(found["pvalue"], default["pvalue"], rtol=0.35, atol=0.005)


@pytest.mark.parametrize("verb", ["simple effects", "pools", "scores", "pairs"])
def test_pearsons_follow_ups_are_simulated_too(verb):
    model = sparse((3, 2, 2), 400, family="pearson")
    found = VERBS[verb](model.fit(robust=True, draws=4999))
    assert_allclose(found["pvalue"], found["pvalue_asymptotic"], rtol=0.35, atol=0.005)


def test_results_repeat_and_do_not_depend_on_what_was_asked_first():
    model = sparse((3, 2, 2), 4, seed=1)
    first, second = (model.fit(robust=True, draws=499) for _ in range(2))
    forwards = [VERBS[verb](first) for verb in VERBS]
    backwards = [VERBS[verb](second) for verb in reversed(VERBS)]
    for ours, theirs in zip(forwards, reversed(backwards), strict=True):
        pd.testing.assert_frame_equal(ours, theirs)
    other = model.fit(robust=True, draws=499, seed=1).anova_table(2)
    assert not other["pvalue"].equals(forwards[0]["pvalue"])


def test_compare_and_select_give_the_tables_own_pvalue():
    counts = np.random.default_rng(2).poisson(3, (4, 3))
    full, main = (anofa.ANOFA(counts, formula=f).fit(robust=True) for f in ("~ A*B", "~ A + B"))
    pvalue = full.anova_table().at["A:B", "pvalue"]
    assert anofa.compare(main, full)["pvalue"].iloc[1] == pvalue
    assert full.select().path["pvalue"].iloc[1] == pvalue
    with pytest.raises(anofa.OptionError, match="same robust"):
        anofa.compare(main.model.fit(), full)


def test_a_pair_gets_the_exact_binomial_test_and_an_odds_ratio_fishers():
    pair = anofa.ANOFA([1, 9, 30]).fit(robust=True, draws=49_999).posthoc("A", adjust=None).iloc[0]
    assert_allclose(pair["pvalue"], stats.binomtest(1, 10).pvalue, rtol=0.1)
    table = [[7, 2], [3, 8]]
    ratio = anofa.ANOFA(table).fit(robust=True).odds_ratios().iloc[0]
    assert_allclose(ratio["pvalue"], stats.fisher_exact(table).pvalue)


def test_early_stopping_keeps_the_level():
    """With one factor the null is known, so the p-value is exact and never too small."""
    tables = anofa.simulate.tables([0.1, 0.2, 0.3, 0.4], 200, 600, seed=0)
    pvalues = np.array(
        [
            anofa.ANOFA(table, margins=[1, 2, 3, 4])
            .fit(robust=True, draws=199, seed=seed)
            .anova_table()["pvalue"]
            .iloc[0]
            for seed, table in enumerate(tables)
        ]
    )
    for level in (0.05, 0.2, 0.5):
        assert abs(np.mean(pvalues <= level) - level) < 3 * np.sqrt(level * (1 - level) / 600)


def test_too_few_draws_for_many_tests_are_noted_with_enough():
    model = anofa.ANOFA([200, *[20] * 5])
    few = model.fit(robust=True, draws=99).posthoc("A")
    assert few["pvalue"].min() > 0.05
    draws = int(re.search(r"draws=(\d+)", " ".join(few.attrs["notes"]))[1])
    enough = model.fit(robust=True, draws=draws).posthoc("A")
    assert enough["pvalue"].min() < 0.01 and "draws=" not in " ".join(enough.attrs["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 99}, "give robust=True"),
        ({"seed": 3}, "give robust=True"),
        ({"robust": "yes"}, "True or False"),
        ({"robust": True, "draws": 0}, "draws must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(anofa.OptionError, match=message):
        anofa.ANOFA([3, 4]).fit(**options)


def test_a_doubtful_summary_shows_the_robust_pvalue_and_the_verdict_that_changes():
    model = sparse((4,) * 4, 2.5, seed=1, formula="~ (A + B + C + D)**2")
    results = model.fit()
    summary, plain = results.summary(2), results.anova_table(2)
    assert "pvalue_robust" not in plain
    pd.testing.assert_frame_equal(summary.table[plain.columns], plain)
    row = summary.table.loc["Residual"]
    assert row["pvalue"] < 0.05 < row["pvalue_robust"]
    assert summary.table["pvalue_robust"].iloc[:4].isna().all()
    (note,) = [note for note in summary.notes if "robust" in note]
    assert "the verdict at .05 changes for Residual" in note
    assert "expected counts are small" in results.apa("Residual", 2)
    robust = model.fit(robust=True, draws=999).summary(2)
    assert "pvalue_robust" not in robust.table and robust.table.at["Residual", "pvalue"] > 0.05


def test_many_df_are_doubtful_even_with_no_small_count():
    summary = sparse((4,) * 5, 12, formula="~ A + B + C + D + E").fit().summary()
    assert "sparse for so many df" in " ".join(summary.notes)


def test_past_the_bound_on_work_the_note_gives_the_call():
    summary = sparse((6,) * 5, 2, formula="~ (A + B + C + D + E)**2").fit().summary(2)
    assert "pvalue_robust" not in summary.table
    assert "fit(robust=True) gives" in " ".join(summary.notes)


@pytest.mark.parametrize("family", ["g", "pearson"])
@pytest.mark.parametrize("shape", [(2, 2), (5, 4), (3, 3, 2)])
def test_full_tables_raise_no_doubt(shape, family):
    for seed in range(10):
        summary = sparse(shape, 30, seed, family=family).fit().summary()
        assert "pvalue_robust" not in summary.table and "robust" not in " ".join(summary.notes)


def test_the_second_pvalue_is_adjusted_as_the_first_is():
    results = anofa.ANOFA([[5, 1], [1, 4]]).fit()
    plain, adjusted = (results.summary(adjust=how).table for how in (None, "bonferroni"))
    assert_allclose(adjusted.at["A:B", "pvalue_robust"], 3 * plain.at["A:B", "pvalue_robust"])
