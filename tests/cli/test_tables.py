"""The flags that add tables give what Python gives, and a report holds them."""

import json
import shlex

import pytest
from pytest import approx

import anofa
from anofa.cli import main

WARP = 'anova "breaks ~ wool*tension" --dataset warpbreaks'
TABLE = '"count ~ (Admit + Gender + Dept)**2" --dataset admissions'


def fitted(start):
    if start == WARP:
        return anofa.anova("breaks ~ wool*tension", anofa.datasets.load("warpbreaks")).fit()
    return anofa.anofa(
        "count ~ (Admit + Gender + Dept)**2", anofa.datasets.load("admissions")
    ).fit()


@pytest.mark.parametrize(
    ("start", "flags", "call"),
    [
        (
            WARP,
            "--posthoc tension --level 0.9 --alternative less",
            lambda r: r.posthoc("tension", level=0.9, alternative="less"),
        ),
        (
            WARP,
            "--contrasts tension helmert --equivalence 9",
            lambda r: r.contrasts("tension", "helmert", equivalence=9),
        ),
        (WARP, "--estimates tension --letters", lambda r: r.estimates("tension", letters=True)),
        (
            WARP,
            "--rank-tests tension --pairs --by wool",
            lambda r: r.rank_tests("tension", "wool", True),
        ),
        (WARP, "--coefficients --level 0.8", lambda r: r.coefficients(0.8)),
        (WARP, "--effect-sizes", lambda r: r.effect_sizes()),
        (WARP, "--power-at 30 --power-at 60", lambda r: r.power([30, 60])),
        (WARP, "--sample-size 0.9", lambda r: r.sample_size(0.9)),
        (TABLE, "--select bic", lambda r: r.select("bic").path),
        (
            TABLE,
            "--odds-ratios Admit*Gender --fitted",
            lambda r: r.odds_ratios("Admit*Gender", fitted=True),
        ),
        (
            TABLE,
            "--association-measures Admit*Gender --by Dept",
            lambda r: r.association_measures("Admit*Gender", "Dept"),
        ),
    ],
)
def test_a_flag_gives_pythons_table(start, flags, call, capsys):
    assert main(shlex.split(f"{start} {flags} --format json")) == 0
    (table,) = json.loads(capsys.readouterr().out)["tables"]
    assert table["table"] == json.loads(anofa.report(call(fitted(start))).as_json())["table"]


def test_slopes_and_predictions_from_files(tmp_path, capsys):
    (tmp_path / "old.csv").write_text("x,y\n0.5,1\n1.5,3.5\n2.5,4.5\n3.5,7\n")
    (tmp_path / "new.csv").write_text("x\n2\n4\n")
    flags = ["--slopes", "x", "--predict", str(tmp_path / "new.csv"), "--format", "json"]
    assert main(["anova", "y ~ x", str(tmp_path / "old.csv"), *flags]) == 0
    slopes, predictions = json.loads(capsys.readouterr().out)["tables"]
    assert slopes["table"][0]["estimate"] == approx(1.9)
    assert [row["predicted"] for row in predictions["table"]] == approx([4, 7.8])


def test_a_report_has_their_sentences(tmp_path):
    flags = "--estimates tension --letters --coefficients --rank-tests tension --sample-size 0.8"
    assert main([*shlex.split(f"{WARP} {flags}"), "--report", str(tmp_path / "all.html")]) == 0
    page = (tmp_path / "all.html").read_text(encoding="utf-8")
    for words in ("The mean breaks", "The intercept", "AIC", "The Kruskal", "A sample of at least"):
        assert words in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--level 0.9", "--level goes with"),
        ("--pairs", "--pairs goes with --rank-tests."),
        ("--odds-ratios", "it is for `anofa FORMULA`"),
        ("--posthoc tension --adjust tukey --equivalence 2", "use --adjust holm"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(flags, message, capsys):
    assert main(shlex.split(f"{WARP} {flags}")) == 2
    assert message in capsys.readouterr().err
