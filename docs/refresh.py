"""Refresh what the manual derives from the code: printed output and figures.

    python docs/refresh.py [PAGE ...]
"""

import contextlib
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import anofa

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.S)


def with_fresh_output(text):
    """Run a page's Python blocks in order, and put what each prints after it."""
    names = {}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[2], names)
        return match[1] + (f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else "")

    return EXAMPLE.sub(run, text)


def figures():
    load = anofa.datasets.load
    berkeley = anofa.anofa("count ~ Admit*Gender*Dept", load("admissions")).fit()
    detergent = anofa.anofa("count ~ softness*preference*user*temperature", load("detergent")).fit()
    for name, ax in {
        "mosaic": berkeley.plot_mosaic("Dept*Gender*Admit", null="Dept*Gender + Dept*Admit"),
        "interaction": detergent.plot("preference*user*temperature")[0, 0],
        "lattice": detergent.plot_lattice(typ=2),
    }.items():
        ax.figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100)


if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    if not chosen:
        figures()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in chosen or PAGES:
            page.write_text(with_fresh_output(page.read_text(encoding="utf-8")), encoding="utf-8")
        os.chdir(DOCS)
