"""The files that a command writes: a figure, and the report."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from anofa.errors import OptionError
from anofa.reporting import document
from anofa.reporting.formats import word

_REPORTS = (".html", ".htm", ".docx")


@contextlib.contextmanager
def drawn(draw: Callable[[], Any]) -> Iterator[Any]:
    """Give the figure that a call draws, with no window, and close it afterwards."""
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    figure = np.ravel(draw())[0].figure
    try:
        yield figure
    finally:
        plt.close(figure)


def save_plot(path: str, draw: Callable[[], Any]) -> None:
    with drawn(draw) as figure:
        try:
            figure.savefig(path, dpi=200)
        except (OSError, RuntimeError, ValueError) as error:
            raise OptionError(f"Cannot save the plot as {path!r}: {error}") from None


def check_report(path: str, data: str | None) -> None:
    """Refuse before the analysis is run, and not after."""
    if not path.lower().endswith(_REPORTS):
        raise OptionError(f"--report writes a .html or a .docx file, and {path!r} is neither.")
    if data and os.path.exists(data) and os.path.exists(path) and os.path.samefile(data, path):
        raise OptionError(f"--report {path} would overwrite the data; choose another name.")


def save_report(path: str, title: str, sections: document.Sections) -> None:
    if path.lower().endswith(".docx"):
        word.save(document.word_document(title, sections), path)
        return
    page = document.html_page(title, sections)
    try:
        Path(path).write_text(page, encoding="utf-8")
    except OSError as error:
        raise OptionError(f"Cannot write {path!r}: {error.strerror}.") from None
