"""No code in what a reader sees, and plain names wherever a term is asked for."""

import docx
import numpy as np
import pandas as pd
import pytest

import anofa

CODE = ("C(", "Q(", "np.")


def tables_of(results):
    yield results.summary(1)
    for table in (
        results.anova_table(3),
        results.comparisons(),
        results.effect_sizes(),
        results.posthoc("dose", by="Sex at birth"),
        results.simple_effects("dose", "Sex at birth"),
        results.estimates(),
        results.assumptions(),
        results.sample_size(),
    ):
        yield anofa.report(table)


def test_no_format_for_readers_shows_code(coded):
    for summary in tables_of(coded):
        texts = [summary.as_latex(), summary.as_html(), summary.as_markdown()]
        texts.append(summary.as_docx().element.xml)
        if "pvalue" in summary.table:
            texts.append(summary.apa())
        assert not [code for code in CODE for text in texts if code in text], summary.title
    assert isinstance(summary.as_docx(), docx.document.Document)


def test_programs_and_the_formula_on_the_console_keep_the_code(coded):
    summary = coded.summary()
    assert summary.table.index[3] == 'Q("Sex at birth"):C(dose)'
    assert "\nC(dose)," in summary.as_csv() and '"C(dose)"' in summary.as_json()
    assert coded.model.formula in str(summary) and "\nSex at birth:dose " in str(summary)


@pytest.mark.parametrize(
    "term",
    [
        'Q("Sex at birth"):C(dose)',
        "C(dose):Q('Sex at birth')",
        "dose:Sex at birth",
        "Sex at birth * dose",
        "dose × Sex at birth",
        ["dose", "Sex at birth"],
    ],
)
def test_a_term_is_found_by_any_of_its_names(coded, term):
    assert coded.apa(term).startswith("The Sex at birth × dose interaction was")
    legend = coded.plot_power([50, 100], terms=[term]).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["Sex at birth × dose"]


@pytest.mark.parametrize(
    ("code", "plain"),
    [
        ("C(dose, Treatment(1))", "dose"),
        ("as.factor(dose)", "dose"),
        ("C(Q('a:b'), levels=[1, 2]):x", "a:b × x"),
        ("I(x ** 2)", "x²"),
        ("np.log(Q('body mass') + 1)", "log(body mass + 1)"),
        ("bs(x, df=4)", "x (spline)"),
        ("Error(within)", "Error(within)"),
        ("weight (kg)", "weight (kg)"),
        ('Q("Total")', "Total (the variable)"),
    ],
)
def test_plain_names(code, plain):
    table = pd.DataFrame({"df": [1]}, pd.Index([code], name="term"))
    assert f">{plain}<" in anofa.report(table).as_html()


def test_one_column_as_number_and_as_factor_stays_two_terms():
    data = {"dose": [1, 2, 4] * 4, "y": np.sqrt(np.arange(12))}
    results = anofa.anova("y ~ dose + C(dose)", data).fit()
    assert "effect of dose on" in results.apa("dose", 1)
    assert "effect of dose (as a factor) on" in results.apa("C(dose)", 1)


def test_a_factor_called_term_keeps_its_levels():
    results = anofa.anofa("~ term", {"term": ["C(a):b", "autumn"] * 9}).fit()
    assert ">C(a):b<" in anofa.report(results.estimates()).as_html()


def test_advice_keeps_the_code_that_it_tells_the_user_to_type():
    data = {"my dose": [1, 2, 3] * 4, "y": np.sqrt(np.arange(12))}
    summary = anofa.anova('y ~ Q("my dose")', data).fit().summary()
    assert 'write C(Q("my dose"))' in " ".join(str(summary).split())


@pytest.mark.parametrize("response", ['Q("Grip (kg)")', "np.log(Q('Grip (kg)'))"])
def test_the_response_has_its_plain_name_too(response):
    data = {"g": list("abc") * 4, "Grip (kg)": np.sqrt(np.arange(1, 13))}
    results = anofa.anova(f"{response} ~ g", data).fit()
    for table in (results.describe(), results.estimates(), results.posthoc("g")):
        assert not [code for code in CODE if code in anofa.report(table).as_html()]
    assert "Q(" not in results.apa() + results.plot().get_ylabel()
