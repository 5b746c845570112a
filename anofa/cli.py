"""The `anofa` command."""

from __future__ import annotations

import argparse
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import pandas as pd

import anofa
from anofa.data.variables import plain_column
from anofa.design.formula import parse
from anofa.errors import AnofaError, AnofaWarning, OptionError
from anofa.means.model import FAMILIES

_FORMATS = ("text", "markdown", "csv", "json", "latex", "html")
_FILE_OPTIONS = ("sep", "decimal", "thousands", "encoding", "header", "sheet", "na_values")
# For each kind of analysis: the options of its constructor, of fit(), and of summary().
_ANALYSES = {
    "anofa": (("family", "margins", "structural_zeros"), ("correction",), ("draws", "seed")),
    "anopa": (("trials", "subject", "within"), ("correction", "weighted"), ()),
    "anova": (("family", "trials", "exposure"), (), ()),
}
_EXAMPLES = """examples:
  anofa "count ~ source*program" --dataset landis
  anofa "~ sex*answer" survey.csv --typ 2 --format markdown
  anofa anopa "s ~ task" --dataset incubation --trials n
  anofa anova "breaks ~ wool*tension" --dataset warpbreaks --family poisson
  anofa power --f2 0.08 --df 3 --power 0.8
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}; see `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AnofaWarning)
            is_power = arguments[:1] == ["power"]
            summary, style = _power(arguments[1:]) if is_power else _analyse(arguments)
            output = getattr(summary, f"as_{style}")()
        remarks = [str(warning.message) for warning in caught]
        if style == "csv":  # which has no place for notes
            remarks += summary.notes
        for remark in dict.fromkeys(remarks):
            if style == "csv" or remark not in summary.notes:
                print(f"anofa: note: {remark}", file=sys.stderr)
        print(output.rstrip("\n"), flush=True)
    except AnofaError as error:
        print(f"anofa: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _analysis_parser() -> _Parser:
    parser = _Parser(
        prog="anofa",
        usage="anofa [anopa | anova] FORMULA (FILE | --dataset NAME) [options]\n"
        "       anofa power [options]",
        description="ANOVA-style tables for frequencies, proportions (anopa) and means (anova).",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("formula", metavar="FORMULA", help='such as "count ~ A*B", or "~ A*B" to count rows')
    add("file", metavar="FILE", nargs="?", help="CSV, TSV, xlsx, sav or Parquet; - for stdin")
    add("--dataset", metavar="NAME", help=", ".join(anofa.datasets.list()))
    add("--format", choices=_FORMATS, default="text")
    add("--plot", metavar="FILE", help="also save the interaction plot (.png, .pdf, .svg)")
    add("--version", action="version", version=f"anofa {anofa.__version__}")
    add = parser.add_argument_group("analysis").add_argument
    add("--family", help=f"g or pearson; for anova, {', '.join(FAMILIES)}")
    add("--typ", help="1, 2, 3, partial, marginal or anofa")
    add("--correction", help="williams, bartlett or none; for anopa, williams, harmonic or none")
    add("--margins", type=_word_or_json, help='uniform, observed, or JSON: {"A": "observed"}')
    add("--structural-zeros", type=_word_or_json, metavar="JSON", help='[{"A": "x", "B": "y"}]')
    add("--draws", type=int, help="simulate the p-values from this many tables")
    add("--seed", type=int)
    add("--adjust", help="holm, bonferroni, fdr_bh, ...")
    add("--missing", choices=("drop", "raise"), default="drop")
    add("--trials", type=_column_or_number, metavar="COLUMN", help="or a number")
    add("--exposure", type=_column_or_number, metavar="COLUMN", help="or a number")
    add("--subject", metavar="COLUMN")
    add("--within", type=_word_or_json, help="a factor, or JSON: a list, or factor to levels")
    add("--weighted", action="store_true", default=None)
    add = parser.add_argument_group("files").add_argument
    add("--grid", action="store_true", help="a grid of counts; FORMULA names rows, then columns")
    for side in ("rows", "columns"):
        add(f"--{side}", type=lambda text: text.split(","), help=f"a grid's {side}, as in A,B")
    add("--sep", type=lambda text: "\t" if text in ("tab", r"\t") else text)
    add("--decimal")
    add("--thousands")
    add("--encoding")
    add("--header", type=int, metavar="LINE")
    add("--sheet")
    add("--na-values", action="append", metavar="TEXT", help="repeatable; '' for only blanks")
    return parser


def _word_or_json(text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith(("{", "[")) else text
    except json.JSONDecodeError as error:
        raise argparse.ArgumentTypeError(f"not valid JSON ({error})") from None


def _column_or_number(text: str) -> str | float:
    return float(text) if text.replace(".", "", 1).isdecimal() else text


def _given(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _analyse(arguments: list[str]) -> tuple[anofa.Summary, str]:
    kind = arguments.pop(0) if arguments[:1] and arguments[0] in _ANALYSES else "anofa"
    options = _analysis_parser().parse_intermixed_args(arguments)
    own = {name for names in _ANALYSES[kind] for name in names}
    for other, groups in _ANALYSES.items():
        for name in _given(
            options, [name for names in groups for name in names if name not in own]
        ):
            command = "anofa" if other == "anofa" else f"anofa {other}"
            raise OptionError(f"{_flag(name)} does not apply here; it is for `{command} FORMULA`.")
    if kind == "anofa" and options.family in FAMILIES:
        raise OptionError(f"--family {options.family} is for `anofa anova FORMULA`.")
    building, fitting, reporting = (_given(options, names) for names in _ANALYSES[kind])
    if fitting.get("correction") in ("none", "None"):
        fitting["correction"] = None
    model = getattr(anofa, kind)(
        options.formula, _data(options), missing=options.missing, **building
    )
    results = model.fit(**fitting)
    summary = results.summary(options.typ, adjust=options.adjust, **reporting)
    if options.plot:
        _save(options.plot, results.plot)
    return summary, options.format


def _data(options: argparse.Namespace) -> pd.DataFrame:
    reading, sides = _given(options, _FILE_OPTIONS), _given(options, ("rows", "columns"))
    if sides and not options.grid:
        raise OptionError("--rows and --columns name the sides of a grid; add --grid.")
    if options.dataset is not None:
        if options.file or reading or options.grid:
            raise OptionError("--dataset takes no FILE, and none of the options for files.")
        return anofa.datasets.load(options.dataset)
    if options.file is None and (sys.stdin is None or sys.stdin.isatty()):
        raise OptionError("Give a FILE, - for standard input, or --dataset NAME.")
    source: Any = (
        getattr(sys.stdin, "buffer", sys.stdin) if options.file in (None, "-") else options.file
    )
    if not options.grid:
        return anofa.read_table(source, **reading)
    if "na_values" in reading:
        raise OptionError("--na-values does not apply to a grid, which has a count in every cell.")
    return _named_grid(anofa.read_grid(source, **sides, **reading), options.formula)


def _named_grid(counts: pd.DataFrame, text: str) -> pd.DataFrame:
    """Give the sides that the file leaves unnamed the formula's own names, in order."""
    formula = parse(text)
    wanted = [plain_column(name, counts.columns) for name in formula.variables]
    unnamed = [c for c in counts.columns if c.rstrip("0123456789") in ("row", "column")]
    new = [name for name in wanted if name not in counts.columns]
    if not formula.responses:
        raise OptionError("A grid holds counts, so the formula needs a left side: 'count ~ A*B'.")
    names = dict(zip(unnamed, new, strict=True)) if len(unnamed) == len(new) else {}
    return counts.rename(columns=names | {"count": formula.responses[0]})


def _save(path: str, draw: Any) -> None:
    import matplotlib
    import numpy as np

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    figure = np.ravel(draw())[0].figure
    try:
        figure.savefig(path, dpi=200)
    except (OSError, RuntimeError, ValueError) as error:
        raise OptionError(f"Cannot save the plot as {path!r}: {error}") from None
    finally:
        plt.close(figure)


def _power(arguments: list[str]) -> tuple[anofa.Summary, str]:
    parser = _Parser(
        prog="anofa power",
        description="Give all but one of effect size, df (or groups), N, alpha and power, and get "
        "the last. Several values of one option give several rows.",
    )
    add, several = parser.add_argument, {"type": float, "nargs": "+", "metavar": "X"}
    effect = parser.add_mutually_exclusive_group().add_argument
    for option, text in (
        ("--f2", "effect size of a G, Pearson or ANOPA test; goes with --df"),
        ("--v", "effect size of a binary or count outcome; goes with --k-groups"),
        ("--probabilities", "expected class probabilities, for f2 and df"),
        ("--proportions", "expected proportions of equal groups, for V and k"),
        ("--means", "expected Poisson means of equal groups, for V and k"),
    ):
        effect(option, help=text, **several)  # type: ignore[arg-type]
    for option in ("--df", "--k-groups", "--nobs", "--power"):
        add(option, **several)  # type: ignore[arg-type]
    add("--alpha", help="0.05, unless all else is given", **several)  # type: ignore[arg-type]
    add("--format", choices=_FORMATS, default="text")
    add("--plot", metavar="FILE", help="also save the power curves")
    options = parser.parse_args(arguments)
    known = _given(options, ("f2", "v", "df", "k_groups", "nobs", "power", "alpha"))
    for name, expected in _given(options, ("probabilities", "proportions", "means")).items():
        if "df" in known or "k_groups" in known:
            raise OptionError(f"{_flag(name)} already gives the number of groups.")
        if name == "probabilities":
            known |= {"f2": [anofa.power.f2_frequencies(expected)], "df": [len(expected) - 1]}
        else:
            size = anofa.power.v_binary if name == "proportions" else anofa.power.v_count
            known |= {"v": [size(expected)], "k_groups": [len(expected)]}
    with_v = "v" in known or "k_groups" in known
    if with_v and ("f2" in known or "df" in known):
        raise OptionError("--f2 goes with --df, and --v with --k-groups.")
    names = [*(("v", "k_groups") if with_v else ("f2", "df")), "nobs", "alpha", "power"]
    if len(known) < len(names) - 1:
        known.setdefault("alpha", [0.05])
    if len(known) != len(names) - 1:
        raise OptionError(f"Give all but one of {', '.join(map(_flag, names))}.")
    table = pd.MultiIndex.from_product(list(known.values()), names=list(known)).to_frame(
        index=False
    )
    unknown = next(name for name in names if name not in known)
    solve = anofa.power.solve_power_v if with_v else anofa.power.solve_power
    table[unknown] = solve(*(table[name].to_numpy() if name in known else None for name in names))
    if options.plot:
        _save(options.plot, lambda: _curves(table, names[0], names[1]))
    rows = pd.Index([unknown] * len(table), name="solved")
    return anofa.report(table[names].set_index(rows), "Power analysis"), options.format


def _curves(table: pd.DataFrame, effect: str, design: str) -> Any:
    if table[design].nunique() > 1 or table["alpha"].nunique() > 1:
        raise OptionError(f"--plot needs a single alpha and a single {design}.")
    chosen = {effect: table[effect].unique(), design: table[design][0], "alpha": table["alpha"][0]}
    return anofa.power.plot_curves(**chosen)
