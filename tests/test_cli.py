import json
import subprocess
import sys

import pytest

from anofa.cli import main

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
        (["power", "--v", "0.15", "--k-groups", "4", "--nobs", "100", "200"], ".5723"),
        (["power", "--probabilities", ".35", ".25", ".25", ".15", "--power", ".8"], "132.5"),
    ],
)
def test_every_analysis(capsys, arguments, expected):
    assert main(arguments) == 0
    assert expected in capsys.readouterr().out


def test_a_grid_and_plots(tmp_path, capsys):
    (tmp_path / "grid.csv").write_text(";yes;no;Total\nf;10;20;30\nm;30;5;35\n")
    arguments = ["n ~ sex*vote", str(tmp_path / "grid.csv"), "--grid", "--format", "json"]
    assert main([*arguments, "--plot", str(tmp_path / "plot.png")]) == 0
    assert json.loads(capsys.readouterr().out)["facts"]["Observations"].startswith("65 in 4")
    assert (
        main(
            ["power", "--f2", ".1", "--df", "2", "--power", ".8", "--plot", str(tmp_path / "p.pdf")]
        )
        == 0
    )
    assert (tmp_path / "plot.png").read_bytes()[1:4] == b"PNG"
    assert (tmp_path / "p.pdf").read_bytes()[1:4] == b"PDF"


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
        (["power", "--f2", "0.1"], "all but one"),
        ([], "FORMULA"),
    ],
)
def test_an_error_is_one_message(capsys, arguments, message):
    assert main(arguments) == 2
    out, error = capsys.readouterr()
    assert not out and message in error and error.count("\n") == 1
