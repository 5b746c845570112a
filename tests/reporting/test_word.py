import io
import sys

import docx
import pandas as pd
import pytest

import anofa


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_the_saved_table_is_in_apa_style(warpbreaks, tmp_path):
    anofa.anova("breaks ~ wool*tension", warpbreaks).fit().summary().as_docx(tmp_path / "t.docx")
    document = docx.Document(str(tmp_path / "t.docx"))
    number, title, note = document.paragraphs
    assert number.text == "Table 1" and number.runs[0].bold and title.runs[0].italic
    assert note.text.startswith("Note. Model: breaks ~ wool*tension.")
    (table,) = document.tables
    assert cells(table)[0][:6] == ["Term", "SS", "df", "MS", "F", "p"]
    # R: anova(lm(breaks ~ wool*tension, warpbreaks))
    assert cells(table)[3][:6] == ["wool × tension", "1002.8", "2", "501.4", "4.19", ".021"]
    assert table.cell(0, 4).paragraphs[0].runs[0].italic
    rules = [row.xpath("w:tc[1]//w:tcBorders/*") for row in document.element.xpath("//w:tr")]
    assert [[rule.tag.rpartition("}")[2] for rule in row] for row in rules] == [
        ["top", "bottom"],
        *[[]] * 4,
        ["bottom"],
    ]


def test_a_paper_gets_the_finding_of_a_note_and_not_its_code():
    counts = [[1, 4, 0], [3, 1, 3]]
    summary = anofa.ANOFA(counts).fit().summary()
    assert "fit(robust=True)" in summary.as_text() and "fit(robust=True)" in summary.as_html()
    for printed in (summary.as_docx().paragraphs[-1].text, summary.as_latex()):
        assert "may be off for B" in printed and "verdict at .05" in printed
        assert "fit(" not in printed and "[T." not in printed


def test_labels_stay_text(odd_levels):
    table = pd.DataFrame({"n": 1}, pd.Index([*odd_levels[:4], "a\x00\x0b\ufffeb"], name="*x*"))
    saved = io.BytesIO()
    anofa.report(table).as_docx(saved)
    labels = [row[0] for row in cells(docx.Document(saved).tables[0])]
    assert labels == ["*x*", *odd_levels[:4], "a   b"]


def test_a_wide_table_stays_between_the_margins(wide):
    document = anofa.report(wide).as_docx()
    page = document.sections[0]
    room = page.page_width - page.left_margin - page.right_margin
    assert all(sum(column.width for column in table.columns) <= room for table in document.tables)
    assert sum(len(table.columns) - 1 for table in document.tables) == len(wide.columns)


def test_the_heads_of_a_crosstab_span_their_columns(percentages):
    rows = cells(anofa.report(percentages).as_docx().tables[0])
    assert rows[1:3] == [["", "1", "1", "2", "2"], ["term", "pvalue", "F", "pvalue", "F"]]


def test_errors_say_what_to_do(landis, tmp_path, monkeypatch):
    with pytest.raises(anofa.OptionError, match="Cannot write"):
        landis.summary().as_docx(tmp_path / "nowhere" / "t.docx")
    with pytest.raises(anofa.OptionError, match="path must be"):
        landis.summary().as_docx(3)
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(anofa.OptionError, match="pip install python-docx"):
        landis.summary().as_docx()
