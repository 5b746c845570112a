import shutil
import subprocess
import unicodedata

import pandas as pd
import pytest

import anofa
from anofa.datasets import load

GREEK = "".join(chr(code) for code in range(0x386, 0x3CF) if chr(code).isalpha())
LATIN = "àçðñøþßąćđėęğıİłńőřșțūůžÅÆŒ ệ ¿«»„“ µ±°²½€£≠₂…™"


def of_levels(levels):
    return anofa.report(pd.DataFrame({"n": 1}, pd.Index(levels, name="level")))


def test_labels_are_escaped(awkward):
    source = awkward[1].as_latex()
    assert r"50\% \& \$5\_\{a\} \textbackslash{}input" in source and r"\input" not in source


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_greek_and_latin_letters_are_spelled_out(form):
    assert of_levels([unicodedata.normalize(form, GREEK + LATIN)]).as_latex().isascii()
    source = of_levels([unicodedata.normalize(form, "όΓςé")]).as_latex()
    assert r"\ensuremath{\acute{o}}\ensuremath{\Gamma}\ensuremath{\varsigma}\'{e}" in source


def test_other_scripts_are_kept_and_say_what_they_need():
    source = of_levels(["да", "한국", "がん"]).as_latex()
    assert source.startswith("% Some letters here need XeLaTeX")
    assert all(word in source for word in ("да", "한국", "がん"))


def test_a_long_table_is_continued_and_loses_no_row():
    source = of_levels([f"row{i}x" for i in range(100)]).as_latex()
    assert source.count(r"\caption") == 1 and source.count("(continued)") == 2
    assert all(source.count(f"row{i}x") == 1 for i in range(100))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_it_compiles_and_stays_on_the_page(awkward, wide, percentages, detergent, tmp_path):
    shares = anofa.anopa("y ~ group*time", load("simulated_mixed"), subject="id").fit()
    pairs = detergent.posthoc(["softness", "preference"], by=["user", "temperature"])
    summaries = [*awkward, shares.summary(), detergent.summary(), of_levels([*GREEK, *LATIN])]
    summaries += map(anofa.report, (wide, percentages, pairs))
    tables = [summary.as_latex() + r"\clearpage" for summary in summaries]
    sentences = [summary.apa(format="latex") for summary in (*summaries[:3], anofa.report(wide))]
    start = r"\documentclass{article}\begin{document}"
    source = "\n\n".join([start, *tables, r"\raggedright", *sentences, r"\end{document}"])
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-800:]
    assert "Overfull" not in run.stdout and "too large" not in run.stdout
