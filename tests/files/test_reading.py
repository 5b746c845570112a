import io
import sys

import pandas as pd
import pytest

import anofa
from anofa import layouts
from anofa.datasets import load

CLEAN = "café,answer,count,weight\nCrème,None,1200,0.5\nCrème,Some,34,1.25\nThé,None,5,2.0\n"
EXPECTED = {
    "café": ["Crème", "Crème", "Thé"],
    "answer": ["None", "Some", "None"],
    "count": [1200, 34, 5],
    "weight": [0.5, 1.25, 2.0],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, reader=anofa.read_table, **options):
    return reader(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n,,,,,\n")),
        *(CLEAN.replace(",", sep) for sep in (";", "\t", "|", " ", " , ")),
        EUROPEAN,
        EUROPEAN.replace("1200", "1.200"),
        EUROPEAN.replace("1200", "1\xa0200"),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("Thé", ' "Thé" '),
        CLEAN.rstrip(),
        CLEAN.replace("è", "e\u0300", 1),
        "sep=;\n" + EUROPEAN,
        "A survey\n\n" + CLEAN,
        "A survey,,,\nExported,2024,,\n" + CLEAN,
        "Drinks, answers, counts, weights\n\n" + CLEAN,
        "# made by hand, in 2024\n" + CLEAN,
    ],
)
def test_files_as_people_save_them(content):
    assert read(content).to_dict("list") == EXPECTED


def test_legacy_code_pages_are_read_with_a_warning():
    with pytest.warns(anofa.AnofaWarning, match="cp1252.*'café'"):
        assert read(CLEAN.encode("cp1252")).to_dict("list") == EXPECTED
    russian = "город,ответ\n" + "Москва,совершенно согласен\nКазань,затрудняюсь ответить\n" * 3
    with pytest.warns(anofa.AnofaWarning, match="not UTF-8"):
        assert list(read(russian.encode("cp1251"))) == ["город", "ответ"]
    assert read(CLEAN.encode("mac_roman"), encoding="mac_roman").to_dict("list") == EXPECTED


def test_ambiguous_numbers_name_the_option():
    content = "a;count\nx;1.200\ny;35\n"
    with pytest.raises(anofa.DataError, match="'1.200' in column 'count'.*decimal="):
        read(content)
    assert read(content, decimal=",")["count"].tolist() == [1200, 35]
    assert read(content, decimal=".")["count"].tolist() == [1.2, 35]
    assert read(content, thousands=".")["count"].tolist() == [1200, 35]


def test_missing_values_are_reported_and_can_be_overruled(tmp_path):
    path = tmp_path / "regions.csv"
    path.write_text("region,count\nNA,5\nEU,7\nAsia,.\nAfrica,4\n")
    with pytest.warns(anofa.AnofaWarning, match="1 cell of 'region' holding 'NA'.*holding '.'"):
        results = anofa.anofa("count ~ region", path).fit()
    assert results.nobs == 11 and "holding 'NA'" in results.summary().notes[0]
    with pytest.warns(anofa.AnofaWarning):
        assert anofa.read_table(path, na_values=["."])["region"][0] == "NA"


def test_codes_that_numbers_would_merge_stay_text():
    assert read("code,n\n01,5\n1,6\n")["code"].tolist() == ["01", "1"]
    assert read('"a"\t"n"\n"1"\tx\t5\n"2"\ty\t6\n')["a"].tolist() == ["x", "y"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("a,b\n", "no rows"),
        (bytes(range(256)) * 4, "binary"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "binary"),
        (CLEAN[:-10], "Line 4 .* cut off"),
        (CLEAN + '"Thé', "never closed"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        ("a,n\nx,1,5\ny,2,5\n", "Line 2 .* 3 cells"),
        (CLEAN.encode() + b"\xff,x,1,2\n", "not valid utf-8 at byte"),
        ("a,a\n1,2\n", "more than one column named 'a'"),
        ("1,2\n3,4\n", "not column names"),
        (b"PK\x03\x04 and so on", "cut off or damaged"),
        (b"PAR1 and so on", "cut off or damaged"),
        (b"$FL2 and so on", "cut off or damaged"),
    ],
)
def test_bad_files(content, message):
    with pytest.raises(anofa.DataError, match=message):
        read(content)


def test_a_missing_file_and_a_stray_option(tmp_path):
    (tmp_path / "survey.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(anofa.DataError, match="Did you mean 'survey.csv'"):
        anofa.read_table(tmp_path / "survy.csv")
    with pytest.raises(anofa.OptionError, match="sheet= does not apply"):
        anofa.read_table(tmp_path / "survey.csv", sheet=1)


def test_excel(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["see next"]}).to_excel(book, sheet_name="About", index=False)
        pd.DataFrame(EXPECTED).to_excel(
            book, sheet_name="Data", index=False, startrow=2, startcol=1
        )
        layouts.to_crosstab(load("titanic"), ["Age", "Survived"]).to_excel(book, sheet_name="Grid")
    for sheet in ("Data", 1):
        assert anofa.read_table(path, sheet=sheet).to_dict("list") == EXPECTED
    assert same_counts(anofa.read_grid(path, sheet="Grid"), load("titanic"))
    with pytest.warns(anofa.AnofaWarning, match="first of the sheets"):
        anofa.read_table(path)
    with pytest.raises(anofa.OptionError, match="Did you mean 'Data'"):
        anofa.read_table(path, sheet="data")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(anofa.DataError, match="pip install openpyxl"):
        anofa.read_table(path)


def test_spss_value_labels_and_declared_missing_values(tmp_path):
    import pyreadstat

    path = str(tmp_path / "survey.sav")
    labels = {"dose": {1: "low", 2: "high", 9: "refused"}, "score": {1: "worst"}}
    data = pd.DataFrame({"dose": [2.0, 1, 9, 1], "score": [1.0, 3, 4, 6]})
    pyreadstat.write_sav(data, path, variable_value_labels=labels, missing_ranges={"dose": [9]})
    with pytest.warns(anofa.AnofaWarning, match="1 cell of 'dose'"):
        frame = anofa.read_table(path)
    assert list(frame["dose"].cat.categories) == ["low", "high"] and frame["score"].sum() == 14
    assert anofa.read_table(path, na_values=[])["dose"][2] == "refused"


def test_parquet_keeps_the_order_of_levels(tmp_path):
    load("detergent").to_parquet(tmp_path / "d.parquet")
    model = anofa.anofa("count ~ softness", tmp_path / "d.parquet")
    assert model.levels == {"softness": ["Soft", "Medium", "Hard"]}


def same_counts(found, expected):
    names = list(expected.columns.drop("count"))
    first, second = (
        frame.astype(dict.fromkeys(names, str)).groupby(names)["count"].sum()
        for frame in (found, expected)
    )
    return first[first > 0].to_dict() == second[second > 0].to_dict()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("sex\\vote,yes,no\nf,10,20\nm,30,5\n", {}),
        (
            "Votes by sex\n\nsex;yes;no;Total\nf;10;20;30\nm;30;5;35\nTotal;40;25;65\n",
            {"columns": "vote"},
        ),
        (",vote,\nsex,yes,no\nf,10,20\nm,30,5\nAll,40,25\n", {}),
        ("yes\tno\nf\t10\t20\nm\t30\t5\n", {"rows": "sex", "columns": "vote"}),
    ],
)
def test_typed_grids(content, options):
    assert read(content, anofa.read_grid, **options).to_dict("list") == {
        "sex": list("ffmm"),
        "vote": ["yes", "no"] * 2,
        "count": [10, 20, 30, 5],
    }


def test_a_multi_way_grid_with_subtotals_and_labels_typed_once():
    content = "a,b,x,y\np,u,1,2\n,v,3,4\n,Total,4,6\nq,u,5,6\n,v,7,8\n,Total,12,14\nTotal,,16,20\n"
    model = anofa.anofa("count ~ a*b*column", read(content, anofa.read_grid))
    assert model.counts.ravel().tolist() == list(range(1, 9))


def test_a_total_that_does_not_add_up_and_a_blank_cell():
    with pytest.warns(anofa.AnofaWarning, match="'Total' does not equal"):
        assert len(read(",x,y,Total\na,1,2,4\nb,3,4,7\n", anofa.read_grid)) == 6
    with pytest.raises(anofa.DataError, match="Line 3 .* a blank"):
        read(",x,y\na,1,2\nb,,4\n", anofa.read_grid)
    with pytest.raises(anofa.DataError, match="no counts"):
        read(",x,y\na,,\n", anofa.read_grid)


def test_totals_of_pivot_tables_and_under_other_names():
    pivot = "sex,age,yes,no\nf,20,5,6\n,30,8,9\nf Total,,13,15\nm,20,5,6\n,30,8,9\nm Total,,13,15\n"
    counts = read(pivot, anofa.read_grid, rows=["sex", "age"])
    assert counts["count"].sum() == 56 and list(counts["age"].cat.categories) == [20, 30]
    assert len(read(",x,y,Gesamt\na,1,2,3\nb,3,4,7\n", anofa.read_grid)) == 4
    with pytest.warns(anofa.AnofaWarning, match="'N' equals the sum"):
        read(",x,y,N\na,1,2,3\nb,3,4,7\n", anofa.read_grid)
    with pytest.raises(anofa.DataError, match="top left"):
        read("10,20,4\n30,5,5\n7,8,9\n", anofa.read_grid)


def test_labels_merged_down_a_column_fill_their_rows(tmp_path):
    load("landis").set_index(["source", "program"]).to_excel(tmp_path / "merged.xlsx")
    assert same_counts(anofa.read_table(tmp_path / "merged.xlsx"), load("landis"))


def test_codes_that_become_one_number_are_reported():
    with pytest.warns(anofa.AnofaWarning, match="'1.1' and '1.10'"):
        read("item,n\n1.1,5\n1.10,6\n")
