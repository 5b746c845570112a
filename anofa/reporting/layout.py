"""Lay out a title, facts, a table of printed cells and notes, in each format."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from anofa.reporting.escaping import plain, to_html, to_latex, to_markdown

_LATEX_HEADS = {
    "G": "$G$",
    "G_corrected": "$G_c$",
    "correction": "$c$",
    "chi2": r"$\chi^2$",
    "F": "$F$",
    "F_corrected": "$F_c$",
    "V": "$V$",
    "t": "$t$",
    "q": "$q$",
    "q_corrected": "$q_c$",
    "sum_sq": "SS",
    "mean_sq": "MS",
    "pvalue": "$p$",
    "pvalue_uncorrected": "uncorr.\\ $p$",
    "pvalue_unadjusted": "unadj.\\ $p$",
    "eta2": r"$\eta^2$",
    "partial_eta2": r"$\eta_p^2$",
    "omega2": r"$\omega^2$",
}
_RULE = "1px solid rgba(128,128,128,.7)"


class Page(NamedTuple):
    """`numeric` marks the columns that hold printed numbers and not users' text."""

    title: str
    facts: Sequence[tuple[str, str]]
    head: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    notes: Sequence[str]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(sign) in "WF" for sign in text)
    return len(text) + wide - sum(unicodedata.combining(sign) > 0 for sign in text)


def _padded(rows: list[list[str]], numeric: list[bool]) -> list[list[str]]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    return [
        [
            " " * (width - _width(cell)) + cell if right else cell + " " * (width - _width(cell))
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ]
        for row in rows
    ]


def as_text(page: Page) -> str:
    cells = _padded([list(map(plain, row)) for row in (page.head, *page.rows)], page.numeric)
    head, *body = ["  ".join(row) for row in cells]
    width = max(_width(head), min(len(page.title), 78), 60)

    def wrapped(first: str, text: str) -> list[str]:
        return textwrap.wrap(
            plain(text),
            max(width, 78),
            initial_indent=first,
            subsequent_indent=" " * len(first),
            break_long_words=False,
            break_on_hyphens=False,
        )

    lines = [plain(page.title).center(width), "=" * width]
    indent = max((len(name) for name, _ in page.facts), default=0) + 2
    for name, value in page.facts:
        lines += wrapped(f"{name}:".ljust(indent), value)
    lines += ["=" * width] * bool(page.facts) + [head, "-" * width, *body, "=" * width]
    lines += ["Notes:"] * bool(page.notes)
    for number, note in enumerate(page.notes, 1):
        lines += wrapped(f"[{number}] ", note)
    return "\n".join(line.rstrip() for line in lines)


def as_html(page: Page) -> str:
    def row(cells: Sequence[str], tag: str, style: str = "") -> str:
        sides = ["right" if right else "left" for right in page.numeric]
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side};padding:.25em .7em;white-space:nowrap;{style}">'
                f"{to_html(cell)}</{tag}>"
                for cell, side in zip(cells, sides, strict=True)
            )
        )

    facts = "".join(f"<div><b>{to_html(k)}:</b> {to_html(v)}</div>" for k, v in page.facts)
    notes = "".join(f"<li>{to_html(note)}</li>" for note in page.notes)
    # No colours are set, so the theme's own apply; the classes keep MathJax off a $ in a label.
    return "\n".join(
        [
            '<div class="anofa tex2jax_ignore mathjax_ignore" style="overflow-x:auto">',
            f'<div style="font-weight:bold;font-size:1.1em">{to_html(page.title)}</div>',
            f'<div style="margin:.3em 0;font-size:.92em">{facts}</div>',
            f'<table style="border-collapse:collapse;margin:.5em 0;table-layout:auto;'
            f'font-variant-numeric:tabular-nums;border-top:{_RULE};border-bottom:{_RULE}">',
            f"<thead>{row(page.head, 'th', f'border-bottom:{_RULE}')}</thead>",
            "<tbody>",
            *(row(cells, "td") for cells in page.rows),
            "</tbody></table>",
            f'<ol style="font-size:.88em;max-width:58em;margin:0">{notes}</ol>' if notes else "",
            "</div>",
        ]
    )


def as_markdown(page: Page) -> str:
    body = [
        [
            cell.replace("<", "&lt;") if right else to_markdown(cell)
            for cell, right in zip(row, page.numeric, strict=True)
        ]
        for row in page.rows
    ]
    head, *rows = _padded([[to_markdown(h).ljust(3) for h in page.head], *body], page.numeric)
    rule = [
        "-" * (len(cell) - 1) + ":" if right else ":" + "-" * (len(cell) - 1)
        for cell, right in zip(head, page.numeric, strict=True)
    ]
    blocks = [
        f"**{to_markdown(page.title)}**",
        "\n".join(f"- {to_markdown(name)}: {to_markdown(value)}" for name, value in page.facts),
        "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows)),
        "\n".join(f"{i}. {to_markdown(note)}" for i, note in enumerate(page.notes, 1)),
    ]
    return "\n\n".join(filter(None, blocks))


def as_latex(page: Page) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    def number(text: str) -> str:
        return (
            "$" + text.replace("inf", r"\infty").replace("e", r"\mathrm{e}") + "$" if text else ""
        )

    head = [
        _LATEX_HEADS.get(name, to_latex(name)) if right else to_latex(name)
        for name, right in zip(page.head, page.numeric, strict=True)
    ]
    rows = [
        line(
            [number(c) if right else to_latex(c) for c, right in zip(r, page.numeric, strict=True)]
        )
        for r in page.rows
    ]
    below = [" ".join(f"{to_latex(name)}: {to_latex(value)}." for name, value in page.facts)]
    below += [to_latex(note) for note in page.notes]
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{to_latex(page.title)}}}\smallskip",
            rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in page.numeric)}}}",
            r"\hline",
            line(head),
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}\par\smallskip",
            r"\begin{minipage}{\linewidth}\footnotesize\raggedright",
            "\\par\n".join(filter(None, below)),
            r"\end{minipage}",
            r"\end{table}",
        ]
    )
