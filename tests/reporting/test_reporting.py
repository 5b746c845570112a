import csv
import html.parser
import io
import json
import re
import shutil
import subprocess

import pandas as pd
import pytest

import anofa
from anofa.datasets import load
from anofa.progress import progress

LEVELS = ["<script>x</script>", "=1+1", r"50% & $5_{a} \input ~^#", "[a](b) *c* | `d`", "≥ 2\nα é"]


@pytest.fixture
def awkward():
    data = {"<b>&_": LEVELS * 2, "@g": list("aaaaabbbbb"), "n": range(11, 21)}
    results = anofa.anofa("n ~ Q('<b>&_')*Q('@g')", data).fit()
    return results.summary(), anofa.report(results.simple_effects("@g", "<b>&_", adjust="holm"))


def test_text_keeps_names_whole_and_never_prints_zero_for_p(detergent):
    text = str(detergent.summary())
    assert "softness:preference:user:temperature " in text and "<.0001" in text
    assert not re.search(r"\b0\.000\b", text) and "Type I " in text and text.isascii()


def test_html_holds_labels_as_text(awkward):
    tags, texts = set(), []

    class Reader(html.parser.HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    for summary in awkward:
        Reader().feed(summary._repr_html_())
    assert tags <= {"div", "b", "table", "thead", "tbody", "tr", "th", "td", "ol", "li"}
    assert {*LEVELS[:4], "<b>&_"} <= set(texts)


def test_a_results_object_shows_its_notes_in_a_notebook(admissions):
    assert "Order matters" in admissions._repr_html_()


def test_markdown_keeps_its_columns(awkward):
    rows = [line for line in awkward[1].as_markdown().splitlines() if line.startswith("|")]
    assert len(rows) == 7 and len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1
    assert "<" not in "".join(rows) and r"\[a\](b) \*c\*" in "".join(rows)


def test_csv_and_json_are_unrounded_and_inert(awkward):
    rows = list(csv.reader(io.StringIO(awkward[1].as_csv())))
    assert "'=1+1" in [row[0] for row in rows]
    assert float(rows[1][2]) == awkward[1].table["G"].iloc[0]
    content = json.loads(
        anofa.anopa("s ~ task", load("incubation"), trials="n").fit().summary().as_json()
    )
    assert content["table"][1]["df"] is None and content["table"][0]["term"] == "task"


def test_latex_escapes_labels(awkward):
    source = awkward[1].as_latex()
    assert r"50\% \& \$5\_\{a\} \textbackslash{}input" in source and r"\input" not in source


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(awkward, tmp_path):
    shares = anofa.anopa("y ~ group*time", load("simulated_mixed"), subject="id").fit()
    parts = [summary.as_latex() for summary in (*awkward, shares.summary())]
    parts += [shares.apa("group:time", format="latex")]
    parts += [awkward[1].apa(row, "latex") for row in awkward[1].table.index]
    source = "\n\n".join([r"\documentclass{article}\begin{document}", *parts, r"\end{document}"])
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-800:]


def test_apa_sentences(landis, warpbreaks, awkward):
    assert landis.apa("source:program") == (
        "The source × program interaction was significant, corrected G(8) = 18.69, p = .017, "
        "η² = .033."
    )
    means = anofa.anova("breaks ~ wool*tension", warpbreaks).fit()
    assert means.apa("wool", format="markdown") == (
        "The effect of wool was not significant, *F*(1, 48) = 3.77, *p* = .058, partial η² = .073."
    )
    assert (
        anofa.report(means.posthoc("tension", "wool"))
        .apa(("A", "L", "M"))
        .startswith(
            "The difference between tension L and M at wool = A was significant, with L higher"
        )
    )
    assert "&lt;script&gt;" in awkward[1].apa((LEVELS[0], "Q('@g')"), "html")
    with pytest.raises(anofa.OptionError, match="Did you mean 'wool'"):
        means.apa("wol")


def test_small_and_large_numbers_keep_their_digits():
    for scale in (1e-12, 1e-4, 1, 1e9, 1e20):
        table = pd.DataFrame({"sum_sq": [1.2345 * scale, 0.0678 * scale]})
        printed = [float(line.split()[1]) for line in str(anofa.report(table)).splitlines()[4:6]]
        assert printed == pytest.approx(table["sum_sq"].tolist(), rel=0.01, abs=0)


def test_progress_shows_only_for_slow_work(monkeypatch, capsys):
    assert list(progress(range(5), "Quick")) == list(range(5)) and not capsys.readouterr().err
    monkeypatch.setattr("anofa.progress.QUIET_SECONDS", -1)
    assert list(progress(range(5), "Slow", 5)) == list(range(5))
    assert "Slow" in capsys.readouterr().err


def test_apa_sentences_for_other_rows(landis, warpbreaks):
    small, large = (
        anofa.anova(f"breaks ~ {r}", warpbreaks).fit() for r in ("tension", "tension + wool")
    )
    for table, row, expected in (
        (anofa.compare(small, large), "breaks ~ tension + wool", "F(1, 50) = 3.34, p = .074."),
        (small.assumptions(), "Levene", "The Levene test was not significant, F(2, 51) = 2.82"),
        (
            landis.cell_table(),
            ("MA", "CBH"),
            "(observed = 44; fitted = 32.59), z = 2.67",
        ),
        (landis.odds_ratios(), ("MC/MA vs MC", "CBH vs PBH"), "(OR = 2.33, 95% CI ["),
    ):
        assert expected in anofa.report(table).apa(row)
    assert landis.apa("program:source") == landis.apa("source:program")
