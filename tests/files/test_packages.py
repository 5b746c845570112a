import ast
import datetime
import os
import re

import pandas as pd
import pyreadstat
import pytest
from files.helpers import SAMPLES, cells, notes, quietly

import anofa
from anofa.datasets import load
from anofa.files.isolation import isolated
from anofa.files.notes import FILE_NOTES, VALUE_CODES
from anofa.files.sources import File
from anofa.messages import Code


def sav(folder, data, **about):
    pyreadstat.write_sav(pd.DataFrame(data), path := str(folder / "t.sav"), **about)
    return path


@pytest.mark.parametrize(
    ("kind", "options"), [("sav", {"compress": True}), ("por", {}), ("dta", {}), ("xport", {})]
)
def test_formats_are_told_without_their_suffix(kind, options, tmp_path):
    data = {"G": ["a", "b"], "Y": [1.5, 2.0], "DAY": [datetime.date(2024, 3, d) for d in (1, 2)]}
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(data), path := str(tmp_path / "t"), **options)
    assert anofa.read_table(path).to_dict("list") == data | {"DAY": ["2024-03-01", "2024-03-02"]}
    os.truncate(path, os.path.getsize(path) - 50)
    with pytest.raises(anofa.DataError, match="cut off"):
        anofa.read_table(path, columns="Y")


def test_value_labels_and_declared_missing_values(tmp_path):
    labels = {"dose": {1: "low", 2: "high", 9: "refused"}, "score": {1: "worst"}}
    data = {"dose": [2.0, 1, 9, 1], "score": [1.0, 3, 4, 6]}
    path = sav(tmp_path, data, variable_value_labels=labels, missing_ranges={"dose": [9]})
    with pytest.warns(anofa.AnofaWarning, match="1 cell of 'dose'"):
        frame = anofa.read_table(path)
    assert list(frame["dose"].cat.categories) == ["low", "high"] and frame["score"].sum() == 14
    assert anofa.read_table(path, na_values=[])["dose"][2] == "refused"
    for mark in (9, "refused"):
        assert quietly(anofa.read_table, path, na_values=[mark])["dose"].equals(frame["dose"])


def test_advice_on_a_far_code_keeps_the_declared_ones(tmp_path):
    path = sav(tmp_path, {"y": [1.0, 2, 3, 9, -99]}, missing_ranges={"y": [9]})
    advice = re.search(r"na_values=(\[.*\])", notes(quietly(anofa.read_table, path)))
    assert quietly(anofa.read_table, path, na_values=ast.literal_eval(advice[1]))["y"].sum() == 6


def test_codes_that_share_a_label_stay_apart(tmp_path):
    labels = {"q": {1: "low", 2: " ", 3: "some", 4: "some", 5: "high"}}
    frame = anofa.read_table(sav(tmp_path, {"q": [1.0, 2, 3, 4, 5]}, variable_value_labels=labels))
    assert frame.attrs[VALUE_CODES] == {
        "q": {"low": 1, "2": 2, "some (3)": 3, "some (4)": 4, "high": 5}
    }


def test_a_labelled_variable_is_a_factor_or_a_response(tmp_path):
    data = pd.DataFrame({"g": [1, 1, 1, 2, 2, 2], "y": [0, 1, 1, 0, 0, 1]})
    labels = {"g": {1: "drug", 2: "control"}, "y": {0: "No", 1: "Yes"}}
    data.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels, version=114)
    frame = anofa.read_table(tmp_path / "t.dta", columns=["y", "g"])
    assert anofa.anofa("~ g*y", frame).levels == {"g": ["drug", "control"], "y": ["No", "Yes"]}
    means = anofa.anova("y ~ g", frame).fit().estimates("g")["estimate"]
    assert means.tolist() == pytest.approx([2 / 3, 1 / 3])


def test_rds():
    frame = quietly(anofa.read_table, SAMPLES / "trial.rds")
    assert cells(frame) == {
        "row.names": ["ann", "bo", "cy", "di"],
        "arm": ["low", "high", None, "low"],
        "grade": ["b", "a", "a", "b"],
        "n": [1, 2, 3, 4],
        "y": [0.5, None, 2, 3],
        "ok": [True, False, None, True],
        "town": ["Zürich", None, "Oslo", "Oslo"],
        "day": ["2024-03-01", None, "2024-03-02", "2024-03-02"],
        "vote": ["No", "Yes", None, "Yes"],
    }
    assert list(frame["arm"].cat.categories) == ["low", "high", "none"]
    assert frame["grade"].cat.ordered and frame.attrs[VALUE_CODES] == {"vote": {"No": 0, "Yes": 1}}


def test_a_workspace_with_a_function_a_table_and_a_frame():
    with pytest.warns(anofa.AnofaWarning, match="'votes', 'trial'. Choose with sheet="):
        votes = anofa.read_table(SAMPLES / "workspace.rda")
    assert anofa.anofa("Freq ~ sex*vote", votes).counts.tolist() == [[10, 20], [30, 5]]
    assert anofa.read_table(SAMPLES / "workspace.rda", sheet="trial", columns="n")["n"].sum() == 10


def test_parquet(tmp_path):
    load("detergent").to_parquet(path := tmp_path / "d.parquet")
    assert anofa.anofa("count ~ softness", path).levels == {"softness": ["Soft", "Medium", "Hard"]}
    frame = quietly(anofa.read_table, path, columns="softness", na_values="Hard")
    assert list(frame["softness"].cat.categories) == ["Soft", "Medium"] and frame.shape == (24, 1)


def test_an_error_from_a_reader_keeps_its_parts(tmp_path, monkeypatch):
    (path := tmp_path / "refusing.py").write_text(
        "from anofa import DataError\n"
        "from anofa.messages import Text\n"
        "def read(path, name):\n"
        "    raise DataError(name + Text(': set `sep=`') + Text(' or `skip={n}`.', n=[3, 4]))"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(anofa.DataError, match=re.escape("`it`: set sep= or skip=[3, 4].")) as error:
        isolated(__import__("refusing").read, File(path, "`it`"), "SPSS")
    codes = [part for part in error.value.args[0].parts if isinstance(part, Code)]
    assert codes == [Code("sep=", {}), Code("skip={n}", {"n": [3, 4]})]


def test_notes_are_still_shown_after_a_trip_through_parquet(tmp_path):
    (path := tmp_path / "d.csv").write_text("g,y\na,1\na,2\na,NA\nb,4\nb,6\n")
    frame = quietly(anofa.read_table, path)
    (note,) = frame.attrs[FILE_NOTES]
    assert note.code == "missing-marks" and "na_values" not in note.finding
    frame.to_parquet(path := tmp_path / "d.parquet")
    assert note in quietly(anofa.anova, "y ~ g", pd.read_parquet(path)).fit().summary().notes


def test_a_reader_that_crashes_leaves_the_session_alive(tmp_path, monkeypatch):
    (path := tmp_path / "crashing.py").write_text("import os\ndef read(path, name): os.abort()")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(anofa.DataError, match="damaged"):
        isolated(__import__("crashing").read, File(path, "it"), "SPSS")
