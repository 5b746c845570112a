"""Flags that are repeated, and advice that names flags."""

import json
import re
import shlex

import docx
import pandas as pd
import pytest

from anofa.cli import main
from anofa.cli.advice import in_flags
from anofa.messages import Text

BREAKS = "anova 'breaks ~ wool*tension' --dataset warpbreaks"


def run(capsys, command, status=0):
    assert main(shlex.split(command)) == status
    printed = capsys.readouterr()
    return " ".join((printed.err if status else printed.out).split())


@pytest.mark.parametrize(
    "twice",
    [
        "--typ 1 --typ 3",
        "--family poisson --family gaussian",
        "--adjust holm --adjust fdr_bh",
        "--missing raise --missing drop",
        "--dataset growth",
        "--cluster wool --cluster tension",
        "--plot a.png --plot b.png",
    ],
)
def test_a_second_value_is_refused(capsys, twice):
    assert "was given two" in run(capsys, f"{BREAKS} {twice}", 2)


def test_values_of_the_power_command_add_up(capsys):
    start = "power --f2 0.1 --df 2"
    assert run(capsys, f"{start} --nobs 50 --nobs 90") == run(capsys, f"{start} --nobs 50 90")
    assert "given two" in run(capsys, "power --means 1 2 --means 3 4 --sd 1 --power 0.8", 2)


def test_by_adds_up(capsys):
    start = "'count ~ Class*Sex*Age*Survived' --dataset titanic --simple-effects Survived"
    whole = run(capsys, f"{start} --by Class*Sex*Age")
    assert run(capsys, f"{start} --by Class*Sex --by Age") == whole


@pytest.mark.parametrize(
    ("template", "flags"),
    [
        ("Use `fit(robust=True)`.", "Use --robust."),
        ("give `subject='my id'`, or `cluster=`.", "give --subject 'my id', or --cluster."),
        ("with `margins={margins}`.", """with --margins '{"A": "observed"}'."""),
        (
            'Use `anofa.anova(..., family="binomial").fit(robust=True)`.',
            "Use `anofa anova FORMULA --family binomial` with --robust.",
        ),
        (
            "use `weights='proportional'`, not `weights='w'`",
            "use --average proportional, not --weights 'w'",
        ),
        ("set `skip=[3, 4]`, or set `sep=`.", "set --skip=3,4, or set --sep."),
        ("set `na_values=[-99, 'n a']`.", "set --na-values=-99 --na-values='n a'."),
        ("then see `slopes()`.", "then see Python's slopes()."),
        ("`{role}=` and `within`; write `C({role})`.", "--trials and --within; write C(trials)."),
        ("The cell {cell} is empty.", "The cell `family='Smith'` is empty."),
    ],
)
def test_advice_names_flags(template, flags):
    values = {"margins": {"A": "observed"}, "role": "trials", "cell": "`family='Smith'`"}
    assert in_flags(Text(template, **values)) == flags


def test_a_users_own_text_is_never_reworded(capsys, tmp_path):
    levels = ["fit(robust=True)", "typ=2", "`by` {x} <pvalue>"]
    rows = pd.DataFrame({"g": [*levels, "weights="] * 2, "y": [1, 2, 3, 4, 2, 4, 3, 9]})
    rows.to_csv(tmp_path / "d.csv", index=False)
    start = f"anova 'y ~ g' {tmp_path / 'd.csv'}"
    error = run(capsys, f"{start} --posthoc g --control typ=3", 2)
    notes = json.loads(run(capsys, f"{start} --contrasts g poly --format json"))["tables"][0][
        "notes"
    ]
    assert all(level in error and level in " ".join(notes) for level in levels)


def test_word_leaves_out_the_advice_that_the_html_report_gives_as_flags(capsys, tmp_path):
    run(capsys, f"{BREAKS} --family poisson --report {tmp_path / 'r.docx'}")
    notes = [p.text for p in docx.Document(tmp_path / "r.docx").paragraphs if "Note." in p.text]
    assert "Overdispersion" in " ".join(notes) and "--" not in " ".join(notes)


def test_a_kind_of_note_can_be_silenced(capsys):
    assert "Overdispersion" not in run(
        capsys, f"{BREAKS} --family poisson --silence overdispersion"
    )
    assert "--family quasipoisson" in run(capsys, f"{BREAKS} --family poisson")


def test_the_advice_of_a_note_works_when_followed(capsys):
    start = "'count ~ Admit*Gender' --dataset admissions --simple-effects Gender --by Admit"
    (advice,) = re.findall(r"--margins '.*?'", run(capsys, start))
    assert "observed for Gender" in run(capsys, f"{start} {advice}")


def test_the_advice_to_average_in_proportion_works(capsys, tmp_path):
    cells = {"arm": list("aabb"), "site": list("xyxy"), "n": [9000, 40, 9000, 40]}
    pd.DataFrame(cells | {"s": [900, 5, 1050, 4]}).to_csv(tmp_path / "ab.csv", index=False)
    start = f"anova 's ~ arm*site' {tmp_path / 'ab.csv'} --family binomial --trials n --posthoc arm"
    assert "--average proportional" in run(capsys, start)
    followed = json.loads(run(capsys, f"{start} --average proportional --format json"))
    assert followed["tables"][0]["table"][0]["pvalue"] < 0.001


def test_the_advice_about_a_file_works(capsys, tmp_path):
    scores = [3, 5, 4, 6, 2, 5, -999, 4, 6, 3, -999, 5]
    pd.DataFrame({"g": list("ab") * 6, "y": scores}).to_csv(tmp_path / "d.csv", index=False)
    start = f"anova 'y ~ g' {tmp_path / 'd.csv'}"
    (advice,) = re.findall(r"--na-values=-999", run(capsys, start))
    assert "Observations: 10" in run(capsys, f"{start} {advice} --skip=none")


def test_errors_and_reports_name_flags(capsys, tmp_path):
    assert "trials=" not in run(capsys, f"{BREAKS} --family binomial", 2)
    run(capsys, f"{BREAKS} --report {tmp_path / 'r.html'}")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "--robust" in page and "robust=True" not in page


def test_a_control_and_a_factor_to_compare_across(capsys):
    assert "Dunnett" in run(capsys, f"{BREAKS} --posthoc tension --control L")
    assert "Pairs of tension across wool" in run(
        capsys, f"{BREAKS} --posthoc tension --across wool"
    )
    assert "--control goes with" in run(capsys, f"{BREAKS} --control L", 2)
