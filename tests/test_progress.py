"""The progress bar never costs the analysis, and leaves the process as it found it."""

import io
import subprocess
import sys

import pytest

from anofa.progress import progress


class BrokenPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


def closed():
    stream = io.TextIOWrapper(io.BytesIO())
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [None, closed(), BrokenPipe()], ids=["none", "closed", "broken"])
def test_work_goes_on_without_standard_error(stream, monkeypatch):
    monkeypatch.setattr("anofa.progress.QUIET_SECONDS", -1)
    monkeypatch.setattr("sys.stderr", stream)
    assert list(progress(range(5), "Slow", 5)) == list(range(5))


def test_a_bar_fixes_no_start_method_and_leaves_no_thread():
    code = (
        "import multiprocessing, threading, anofa.progress as p\n"
        "p.QUIET_SECONDS = -1\n"
        "list(p.progress(range(5), 'Slow', 5))\n"
        "print(multiprocessing.get_start_method(allow_none=True), threading.active_count())"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["None", "1"]
    assert "Slow" in run.stderr


def test_a_bar_shows_only_for_slow_work(monkeypatch, capsys):
    assert list(progress(range(5), "Quick")) == list(range(5)) and not capsys.readouterr().err
    monkeypatch.setattr("anofa.progress.QUIET_SECONDS", -1)
    assert list(progress(range(5), "Slow", 5)) == list(range(5))
    assert "Slow" in capsys.readouterr().err
