"""From the options of an analysis to its tables."""

from __future__ import annotations

import argparse
import os
import shlex
import warnings
from collections.abc import Sequence
from typing import Any

import anofa
from anofa.cli import saving
from anofa.cli.advice import in_flags
from anofa.cli.options import analysis_parser, flag, given, json_or_word
from anofa.cli.report import report_sections
from anofa.cli.sources import read_data
from anofa.errors import OptionError
from anofa.means.model import FAMILIES

_DESIGN = ("weights", "cluster", "strata", "subject", "within")
# For each kind of analysis: the options of its constructor, and those of fit().
_ANALYSES = {
    "anofa": (("family", "margins", "structural_zeros", *_DESIGN), ("correction", "robust")),
    "anopa": (("trials", *_DESIGN), ("correction", "weighted", "covariance", "robust")),
    "anova": (("family", "trials", "exposure", *_DESIGN), ("robust",)),
}


def analyse(
    arguments: list[str], caught: Sequence[warnings.WarningMessage]
) -> tuple[list[anofa.Summary], str]:
    """Return the summary and the other tables asked for, and their format.

    `caught` fills with warnings as the work goes on.
    """
    command = shlex.join(["anofa", *arguments])
    kind = "anofa"
    if arguments and arguments[0] in _ANALYSES:
        kind, *arguments = arguments
    options = analysis_parser().parse_intermixed_args(arguments)
    _reclaim_file(options)
    _check(kind, options)
    with anofa.silence(*options.silence or ()):
        return _analysed(kind, options, command, caught), options.format


def _analysed(
    kind: str, options: argparse.Namespace, command: str, caught: Sequence[warnings.WarningMessage]
) -> list[anofa.Summary]:
    results, summary, described, followups = _run(kind, options, read_data(options))
    tables = [summary, *described.values(), *followups]
    for table in tables:
        table.notes = list(map(in_flags, table.notes))
    if options.plot:
        saving.save_plot(options.plot, results.plot)
    if options.report:
        sections = report_sections(results, summary, described, followups, command, caught)
        saving.save_report(options.report, summary.title, sections)
    return tables


def _run(
    kind: str, options: argparse.Namespace, data: Any
) -> tuple[Any, anofa.Summary, dict[str, anofa.Summary], list[anofa.Summary]]:
    building, fitting = (given(options, names) for names in _ANALYSES[kind])
    if fitting.get("correction") in ("none", "None"):
        fitting["correction"] = None
    draws = given(options, ("draws", "seed"))
    if options.robust:
        fitting, draws = fitting | draws, {}
    model = getattr(anofa, kind)(options.formula, data, **given(options, ["missing"]), **building)
    results = model.fit(**fitting)
    followups = _followups(results, options)
    summary = results.summary(options.typ, adjust=None if followups else options.adjust, **draws)
    described = {}
    if options.describe is not None:
        described["describe"] = anofa.report(results.describe(options.describe or None))
    if options.estimates is not None:
        table = results.estimates(options.estimates or None, weights=options.average or "equal")
        described["estimates"] = anofa.report(table)
    return results, summary, described, followups


def _reclaim_file(options: argparse.Namespace) -> None:
    """In `--describe data.csv`, the parser takes the file for the factors to describe."""
    for name, value in given(options, ("describe", "estimates")).items():
        is_file = value == "-" or (os.path.isfile(value) and value not in options.formula)
        if is_file and options.file is None and options.dataset is None:
            options.file = value
            setattr(options, name, "")


def _has_followups(options: argparse.Namespace) -> bool:
    return bool(options.simple_effects or options.posthoc or options.contrasts)


def _check(kind: str, options: argparse.Namespace) -> None:
    own = {name for names in _ANALYSES[kind] for name in names}
    for other, groups in _ANALYSES.items():
        foreign = [name for names in groups for name in names if name not in own]
        for name in given(options, foreign):
            command = "anofa" if other == "anofa" else f"anofa {other}"
            raise OptionError(f"{flag(name)} does not apply here; it is for `{command} FORMULA`.")
    if kind == "anofa" and options.family in FAMILIES:
        raise OptionError(f"--family {options.family} is for `anofa anova FORMULA`.")
    if (kind != "anofa" or _has_followups(options)) and not options.robust:
        for name in given(options, ("draws", "seed")):
            raise OptionError(f"{flag(name)} is for simulated p-values; add --robust.")
    if options.by and not _has_followups(options):
        raise OptionError("--by goes with --simple-effects, --posthoc or --contrasts.")
    if options.across and (options.simple_effects or not _has_followups(options)):
        raise OptionError("--across goes with --posthoc or --contrasts, and not --simple-effects.")
    if options.control is not None and not options.posthoc:
        raise OptionError("--control goes with --posthoc.")
    if options.average and kind == "anofa":
        raise OptionError("--average does not apply: frequencies are summed over other factors.")
    if options.average and not _has_followups(options) and options.estimates is None:
        raise OptionError("--average goes with --estimates, or with a follow-up such as --posthoc.")
    if options.simple_effects and not options.by:
        raise OptionError("--simple-effects needs --by, the factor within whose levels to test.")
    if options.report:
        saving.check_report(options.report, options.file)


def _crossed(factors: list[str] | None) -> str | None:
    return "*".join(factors) if factors else None


def _followups(results: Any, options: argparse.Namespace) -> list[anofa.Summary]:
    shared = {"by": _crossed(options.by), "weights": options.average or "equal"}
    shared |= given(options, ["adjust"])
    tables = [results.simple_effects(effect, **shared) for effect in options.simple_effects]
    shared["across"] = _crossed(options.across)
    for factor, kind in options.contrasts:
        tables.append(results.contrasts(factor, json_or_word(kind), **shared))
    tables += [results.posthoc(name, control=options.control, **shared) for name in options.posthoc]
    return list(map(anofa.report, tables))
