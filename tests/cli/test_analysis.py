import io
import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import anofa
from anofa.cli import main
from anofa.cli.advice import in_flags
from anofa.datasets import load

LANDIS = ["count ~ source*program", "--dataset", "landis"]


@pytest.mark.parametrize("style", ["text", "markdown", "csv", "json", "latex", "html"])
def test_every_format(capsys, style):
    assert main([*LANDIS, "--format", style]) == 0
    assert "206.568" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([*LANDIS, "--family", "pearson"], "Pearson's chi-square"),
        ([*LANDIS, "--typ", "II", "--correction", "none", "--draws", "9"], "9 data sets simulated"),
        ([*LANDIS, "--margins", '{"source": "observed"}'], "observed for source"),
        (["anopa", "s ~ task", "--dataset", "incubation", "--trials", "n"], "3.512"),
        (["anopa", "y ~ group*time", "--dataset", "simulated_mixed", "--subject", "id"], "4.650"),
        (
            ["anova", "breaks ~ wool*tension", "--dataset", "warpbreaks", "--family", "poisson"],
            "28.087",
        ),
    ],
)
def test_every_analysis(capsys, arguments, expected):
    assert main(arguments) == 0
    assert expected in capsys.readouterr().out


def test_a_grid_and_a_plot(tmp_path, capsys):
    (tmp_path / "grid.csv").write_text(";yes;no;Total\nf;10;20;30\nm;30;5;35\n")
    arguments = ["n ~ sex*vote", str(tmp_path / "grid.csv"), "--grid", "--format", "json"]
    assert main([*arguments, "--plot", str(tmp_path / "plot.png")]) == 0
    assert json.loads(capsys.readouterr().out)["facts"]["Observations"].startswith("65 in 4")
    assert (tmp_path / "plot.png").read_bytes()[1:4] == b"PNG"


def test_standard_input_and_notes_beside_csv():
    command = [sys.executable, "-m", "anofa", "~ a", "-", "--format", "csv"]
    run = subprocess.run(command, input="a\nx\ny\nx\nNA\n".encode("utf-16"), capture_output=True)
    assert run.returncode == 0 and run.stdout.startswith(b"term,G,df")
    assert b"Dropped 1 row" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["count ~ sorce", "--dataset", "landis"], "Did you mean 'source'"),
        (["count ~ a", "nowhere.csv"], "Cannot read 'nowhere.csv'"),
        ([*LANDIS, "--trials", "n"], "it is for `anofa anopa"),
        ([*LANDIS, "--family", "poisson"], "is for `anofa anova"),
        ([*LANDIS, "--sep", ";"], "takes no FILE"),
        ([*LANDIS, "--plot", "plot.unknown"], "Cannot save"),
        ([*LANDIS, "--margins", "{oops"], "not valid JSON"),
        ([*LANDIS, "--within", "source"], "--subject"),
        ([*LANDIS, "--cluster", "a", "--cluster", "b"], "takes one value"),
        ([*LANDIS, "--by", "source"], "--by goes with"),
        ([*LANDIS, "--simple-effects", "source"], "needs --by"),
        ([*LANDIS, "--posthoc", "sorce"], "Did you mean 'source'"),
        ([*LANDIS, "--contrasts", "program", "{oops"], "not valid JSON"),
        ([*LANDIS, "--posthoc", "source", "--draws", "99"], "add --robust"),
        ([*LANDIS, "--covariance", "pooled"], "it is for `anofa anopa"),
        ([*LANDIS, "--cluster", "school"], "'school' is not a column"),
        (["~ a", "data.csv", "--skip", "4-2"], "is not a line, or a range"),
        ([], "FORMULA"),
    ],
)
def test_an_error_is_one_message(capsys, arguments, message):
    assert main(arguments) == 2
    out, error = capsys.readouterr()
    assert not out and message in error and error.count("\n") == 1


def as_json(capsys, command):
    assert main([*shlex.split(command), "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


SURVEY = {"weights": "weight", "cluster": "psu", "strata": "stratum"}


@pytest.mark.parametrize(
    ("kind", "formula", "dataset", "building", "fitting"),
    [
        ("anofa", "~ race*high", "nhanes", SURVEY, {}),
        ("anova", "high ~ race", "nhanes", SURVEY | {"family": "binomial"}, {}),
        ("anofa", "~ time*y", "simulated_mixed", {"subject": "id"}, {}),
        ("anova", "distance ~ sex*C(age)", "growth", {"subject": "id", "within": "age"}, {}),
        ("anopa", "y ~ time", "simulated_mixed", {"subject": "id"}, {"covariance": "pooled"}),
        ("anofa", "count ~ A*B", "lang", {}, {"robust": True, "draws": 99, "seed": 3}),
        ("anova", "breaks ~ tension", "warpbreaks", {}, {"robust": True}),
        ("anopa", "s ~ task", "incubation", {"trials": "n"}, {"robust": True}),
    ],
)
def test_a_file_and_flags_give_what_the_call_gives(
    capsys, tmp_path, kind, formula, dataset, building, fitting
):
    load(dataset).to_csv(tmp_path / "data.csv", index=False)
    flags = " ".join(f"--{name} {value}" for name, value in (building | fitting).items())
    shown = as_json(
        capsys, f"{kind} '{formula}' '{tmp_path}/data.csv' {flags.replace(' True', '')}"
    )
    model = getattr(anofa, kind)(formula, tmp_path / "data.csv", **building)
    summary = model.fit(**fitting).summary()
    assert shown == json.loads(summary.as_json()) | {"notes": list(map(in_flags, summary.notes))}


def test_more_tables_follow_the_summary(capsys, warpbreaks):
    shown = as_json(
        capsys,
        "anova 'breaks ~ wool*tension' --dataset warpbreaks --describe --estimates tension "
        "--simple-effects tension --contrasts tension '{\"L vs H\": [1, 0, -1]}' "
        "--posthoc tension --by wool --adjust bonferroni",
    )
    results = anofa.anova("breaks ~ wool*tension", warpbreaks).fit()
    shared = {"by": "wool", "adjust": "bonferroni"}
    tables = [
        results.describe(),
        results.estimates("tension"),
        results.simple_effects("tension", **shared),
        results.contrasts("tension", {"L vs H": [1, 0, -1]}, **shared),
        results.posthoc("tension", **shared),
    ]
    assert shown.pop("tables") == [json.loads(anofa.report(t).as_json()) for t in tables]
    assert shown == json.loads(results.summary().as_json())


def test_csv_holds_only_the_table_asked_for(capsys):
    assert main([*LANDIS, "--posthoc", "program", "--format", "csv"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["estimate"].tolist() == [-180, 137, 317]


def test_lines_are_skipped_and_unused_columns_are_no_trouble(capsys, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("a,note,note\nx,1,2\nz,1,2\nz,1,2\nx,1,2\ny,1,2\nz,1,2\n")
    shown = as_json(capsys, f"'~ a' --describe '{path}' --skip 3-4 --skip=-1")
    assert [(row["a"], row["n"]) for row in shown["tables"][0]["table"]] == [("x", 2), ("y", 1)]


def test_a_flag_that_names_factors_can_be_repeated(capsys):
    start = "anova 'y ~ drug*day' --dataset simulated_two_within --subject id"
    both = as_json(capsys, f"{start} --within drug --within day")
    assert both == as_json(capsys, f"{start} --within '{json.dumps(['drug', 'day'])}'")
    start = "'count ~ A*B*C' --dataset lang --simple-effects A"
    assert as_json(capsys, f"{start} --by B --by C") == as_json(capsys, f"{start} --by B*C")
