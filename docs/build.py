"""Refresh what the manual derives from the code: printed output, the API reference and figures."""

import contextlib
import inspect
import io
import os
import re
import tempfile
from functools import cached_property
from pathlib import Path

import anofa
from anofa.inference.results import Results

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


def markdown(docstring):
    """Turn numpydoc's sections into lists."""
    summary, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", docstring.replace("``", "`"))
    blocks = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            blocks.append(f"```pycon\n{body}\n```")
            continue
        items = []
        for head, rest in re.findall(r"^(\S.*)\n?((?: +.*\n?)*)", body, re.M):
            name, _, kind = head.partition(" : ")
            label = head if title == "Returns" else f"`{name}`" + f" ({kind})" * bool(kind)
            items.append(f"- {label}" + f": {' '.join(rest.split())}" * bool(rest))
        blocks.append(f"{title}:\n\n" + "\n".join(items))
    return "\n\n".join(blocks)


def signature(thing):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def entry(name, thing, depth):
    made_by_users = not inspect.isclass(thing) or name in ("ANOFA", "ANOPA", "ANOVA")
    call = f"`{name}{signature(thing)}`\n\n" if made_by_users else ""
    return f"{'#' * depth} {name}\n\n{call}{markdown(inspect.getdoc(thing))}\n"


def members(cls, shared=None):
    attributes, methods = [], []
    for name in dir(cls):
        member = getattr(cls, name)
        if name.startswith("_") or hasattr(tuple, name) or member is getattr(shared, name, None):
            continue
        if isinstance(member, property | cached_property):
            attributes.append(f"- `{name}`: {inspect.getdoc(member)}")
        elif callable(member) and not getattr(member, "__isabstractmethod__", False):
            methods.append(entry(name, member, 3))
    return ["Properties:\n\n" + "\n".join(attributes) + "\n"] * bool(attributes) + methods


def api_reference():
    parts = ["# API reference\n\nMade from the docstrings by `docs/build.py`.\n"]
    for name in ("anofa", "anopa", "anova", "compare", "report", "read_table", "read_grid"):
        parts.append(entry(name, getattr(anofa, name), 2))
    parts += ["## All results\n\nEvery results object has these methods.\n", *members(Results)]
    errors = []
    for name in anofa.__all__:
        thing = getattr(anofa, name)
        if inspect.ismodule(thing):
            parts.append(f"## anofa.{name}\n\n{markdown(inspect.getdoc(thing))}\n")
            parts += [entry(member, getattr(thing, member), 3) for member in thing.__all__]
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            errors.append(f"- `{name}({thing.__base__.__name__})`: {thing.__doc__}")
        elif inspect.isclass(thing):
            parts += [entry(name, thing, 2), *members(thing, Results)]
    return "\n".join([*parts, "## Errors and warnings\n", *errors, ""])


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
    (DOCS / "api.md").write_text(api_reference(), encoding="utf-8")
    figures()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in PAGES:
            page.write_text(with_fresh_output(page.read_text(encoding="utf-8")), encoding="utf-8")
        os.chdir(DOCS)
