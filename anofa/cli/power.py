"""`anofa power`: solve the power equation for the one quantity that is not given."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import pandas as pd

import anofa
from anofa.cli.options import Parser, flag, given
from anofa.cli.saving import save_plot
from anofa.errors import OptionError


def _parser() -> Parser:
    parser = Parser(
        prog="anofa power",
        description="Give all but one of effect size, df (or groups), N, alpha and power, and get "
        "the last. Several values of one option give several rows.",
    )
    several: dict[str, Any] = {"type": float, "nargs": "+", "metavar": "X"}
    add = parser.add_argument
    effect: Any = parser.add_mutually_exclusive_group().add_argument
    for option, text in (
        ("--f2", "effect size of a G, Pearson or ANOPA test; goes with --df"),
        ("--v", "effect size of a binary or count outcome; goes with --k-groups"),
        ("--f", "Cohen's f, for means; goes with --k-groups, and --df for a factorial term"),
        ("--probabilities", "expected class probabilities, for f2 and df"),
        ("--proportions", "expected proportions of equal groups, for V and k"),
        ("--means", "expected means of equal groups: Poisson, for V and k; or with --sd, for f"),
    ):
        # More sizes give more rows, but expected results describe one study.
        action = "extend" if option in ("--f2", "--v", "--f") else None
        effect(option, help=text, action=action, **several)
    for option in ("--df", "--k-groups", "--nobs", "--power"):
        add(option, action="extend", **several)
    add("--sd", type=float, metavar="X", help="the SD within groups; goes with --means")
    add("--alpha", help="0.05, unless all else is given", action="extend", **several)
    add("--plot", metavar="FILE", help="also save the power curves")
    return parser


def _known(options: argparse.Namespace) -> dict[str, list[float]]:
    """Return the values of each quantity that is given, or that expected results imply."""
    known = given(options, ("f2", "v", "f", "df", "k_groups", "nobs", "power", "alpha"))
    if options.sd is not None and options.means is None:
        raise OptionError("--sd goes with --means.")
    for name, expected in given(options, ("probabilities", "proportions", "means")).items():
        if "df" in known or "k_groups" in known:
            raise OptionError(f"{flag(name)} already gives the number of groups.")
        if name == "probabilities":
            known |= {"f2": [anofa.power.f2_frequencies(expected)], "df": [len(expected) - 1]}
        elif options.sd is not None:
            known |= {"f": [anofa.power.f_means(expected, options.sd)], "k_groups": [len(expected)]}
        else:
            size = anofa.power.v_binary if name == "proportions" else anofa.power.v_count
            known |= {"v": [size(expected)], "k_groups": [len(expected)]}
    return known


def _equation(known: dict[str, list[float]]) -> tuple[Callable[..., Any], list[str]]:
    """Return the solver, and the names of its effect size and its design."""
    if "f" in known:
        return anofa.power.solve_power_f, ["f", "k_groups"]
    if "v" not in known and "k_groups" not in known:
        return anofa.power.solve_power, ["f2", "df"]
    if "f2" in known or "df" in known:
        raise OptionError("--f2 goes with --df, and --v or --f with --k-groups.")
    return anofa.power.solve_power_v, ["v", "k_groups"]


def solve(arguments: list[str]) -> tuple[list[anofa.Summary], str]:
    options = _parser().parse_args(arguments)
    known = _known(options)
    equation, (effect, *design) = _equation(known)
    if effect == "f" and "df" in known:
        design.append("df")
    names = [effect, *design, "nobs", "alpha", "power"]
    if len(known) < len(names) - 1:
        known.setdefault("alpha", [0.05])
    if len(known) != len(names) - 1:
        raise OptionError(f"Give all but one of {', '.join(map(flag, names))}.")
    combinations = pd.MultiIndex.from_product(list(known.values()), names=list(known))
    table = combinations.to_frame(index=False)
    unknown = next(name for name in names if name not in known)
    table[unknown] = equation(**{unknown: None}, **{name: table[name].to_numpy() for name in known})
    if options.plot:
        save_plot(options.plot, lambda: _curves(table, effect, design))
    rows = pd.Index([unknown] * len(table), name="solved")
    return [anofa.report(table[names].set_index(rows), "Power analysis")], options.format


def _curves(table: pd.DataFrame, effect: str, design: list[str]) -> Any:
    shared = table[[*design, "alpha"]].drop_duplicates()
    if len(shared) > 1:
        raise OptionError(f"--plot needs a single alpha and a single {' and '.join(design)}.")
    return anofa.power.plot_curves(**{effect: table[effect].unique()}, **shared.iloc[0])
