"""Sentences that a reviewer could misread: N, adjustment, order, direction and the design."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats.contingency import association

import anofa
from anofa.datasets import load
from anofa.reporting.spec import TableSpec


def said(table, row=None):
    return anofa.report(table).apa(row)


@pytest.fixture(scope="module")
def people():
    return anofa.layouts.to_rows(load("titanic"))


@pytest.fixture(scope="module")
def survival(people):
    return anofa.anova("Survived ~ Class*Sex", people, family="binomial").fit()


def test_a_binomial_test_in_a_slice_has_its_n(survival, people):
    crew = anofa.anova("Survived ~ Sex", people[people.Class == "Crew"], family="binomial").fit()
    alone = crew.anova_table().loc["Sex"]
    for table, row in (
        (survival.posthoc("Sex", by="Class"), ("Crew", "Male", "Female")),
        (survival.simple_effects("Sex", by="Class"), ("Crew", "Sex")),
    ):
        assert f"G(1, N = 885) = {alone.G:.2f}" in said(table, row)
        assert f"subgroup V = {f'{alone.V:.2f}'[1:]}" in said(table, row)
    additive = anofa.anova("Survived ~ Class + Sex", people, family="binomial").fit()
    assert "N = 885" not in said(additive.simple_effects("Sex", by="Class"))


def test_one_pair_is_not_called_adjusted(survival, admissions):
    for table in (survival.posthoc("Sex", by="Class"), admissions.posthoc("Gender")):
        assert "simultaneous" not in said(table) and "adjusted" not in said(table)
    together = said(survival.posthoc("Sex", by="Class", adjust="holm"))
    assert "simultaneous CI" in together and "Holm-adjusted" in together


def test_the_success_is_named_wherever_it_matters(survival):
    clause = "Survived = Yes counts as the success"
    assert clause in survival.apa() and clause in said(survival.posthoc("Sex", by="Class"))
    assert "'Yes' is counted as the success" in anofa.report(survival.describe()).as_text()


def test_a_caveat_of_the_summary_alone_reaches_its_sentences():
    x = np.tile(np.linspace(0, 1, 20), 2)
    rows = {"x": x, "g": np.repeat(["a", "b"], 20), "y": x * np.repeat([0, 9], 20) + np.sin(99 * x)}
    assert "slopes of x differ" in anofa.anova("y ~ g + x", rows).fit().apa("g")


def test_dunnett_goes_with_z():
    results = anofa.anopa("s ~ task", load("incubation"), trials="n").fit(correction=None)
    pairs = results.posthoc("task", control="breath")
    z = pairs["estimate"].iloc[0] / pairs["se"].iloc[0]
    assert f"z = {z:.2f}, Dunnett" in said(pairs, pairs.index[0])


def test_a_type_is_named_only_where_there_is_a_choice(landis, admissions, warpbreaks):
    assert "Type" not in landis.apa()
    assert "Type" not in anofa.anova("breaks ~ wool", warpbreaks).fit().apa()
    assert "sequential (Type I)" in admissions.apa()


def test_the_order_of_terms_outlives_cutting_the_table(admissions):
    table = admissions.anova_table()
    assert said(table.loc[["Admit:Dept"]], "Admit:Dept") == said(table, "Admit:Dept")
    assert "after Admit × Gender, and before Gender × Dept" in said(table, "Admit:Dept")


def test_the_opening_states_the_design():
    design = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
    survey = anofa.anofa("~ sex*high", load("nhanes"), **design).fit().apa()
    assert "in 31 clusters and 15 strata, with sampling weights)" in survey
    rows = load("simulated_mixed")
    repeated = anofa.anofa("~ time*y", rows, subject="id").fit().apa()
    assert f"N = {len(rows)} observations of {rows['id'].nunique()} subjects" in repeated


def test_levels_that_are_words_are_quoted():
    results = anofa.ANOFA([3, 12], {"cured": ["no", "yes"]}).fit()
    assert "with “no” less frequent than “yes”" in said(results.posthoc("cured"))


def test_a_pair_of_counts_has_the_size_of_its_own_table(landis):
    counts, levels = landis.model.counts.astype(int), landis.model.levels["source"]
    sentence = said(landis.posthoc("source", across="program"), (levels[0], levels[2]))
    assert sentence.startswith("The difference in the distribution of program between source")
    assert f"V = {f'{association(counts[[0, 2]]):.2f}'[1:]}" in sentence
    pair = anofa.ANOFA([30, 10, 60], {"A": list("XYZ")}).fit().posthoc("A")
    assert "N = 40" in said(pair, ("X", "Y")) and "w = .50" in said(pair, ("X", "Y"))


def test_an_exact_test_has_n_and_a_trend_has_no_cramers_v(landis):
    assert "N = 20" in said(anofa.ANOFA([[8, 2], [3, 7]]).fit().association_tests(), "Fisher")
    job = anofa.anofa("count ~ income*satisfaction", load("job")).fit()
    assert "Cramér" not in said(job.association_tests(), "linear-by-linear")


def test_a_ratio_of_zero_says_why():
    cells = {"arm": list("aabb"), "site": list("xyxy"), "n": [900, 9] * 2, "s": [90, 0, 95, 2]}
    results = anofa.anova("s ~ arm*site", cells, family="binomial", trials="n").fit()
    assert "a cell with no events" in said(results.posthoc("arm"))


def test_a_robust_p_that_changes_the_verdict_says_so():
    row = {"F": 2.5, "df": 2, "df_den": 40, "pvalue": 0.095, "pvalue_robust": 0.03}
    sentence = said(TableSpec("term").attached(pd.DataFrame(row, pd.Index(["A"], name="term"))))
    assert sentence.endswith("(robust p = .030, which is significant).")


def test_the_levels_of_wide_data_are_plain():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 2)), columns=["pre test", "post"])
    results = anofa.anova("`pre test` + post ~ 1", rows, within="time").fit()
    pairs = anofa.report(results.posthoc("time"))
    ticks = [label.get_text() for label in results.plot().get_xticklabels()]
    assert ticks == ["pre test", "post"]
    for printed in (pairs.as_text(), pairs.as_latex(), pairs.apa(("pre test", "post"))):
        assert "pre test" in printed and "Q(" not in printed


def test_advice_to_declare_an_order_keeps_its_quotes():
    rows = pd.DataFrame({"my group": list("abc") * 9, "answer": list("xxyzzyyxz") * 3})
    table = anofa.anofa("~ `my group`*answer", rows).fit().association_tests()
    assert 'C(Q("my group"), levels=' in " ".join(anofa.report(table).as_text().split())
    paper = anofa.report(table).as_latex()
    assert "only alphabetical." in paper and "levels=" not in paper
