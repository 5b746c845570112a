"""Errors, kinds of warning, and the checks of arguments that every folder needs."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable
from typing import Any, TypeVar

from anofa.messages import Text

ErrorT = TypeVar("ErrorT", bound="AnofaError")


class AnofaError(ValueError):
    """Base class of every error that anofa raises."""

    @classmethod
    def of(cls: type[ErrorT], template: str, /, **values: Any) -> ErrorT:
        """Make an error from a template, whose advice the command line can word as flags."""
        return cls(Text(template, **values))


class FormulaError(AnofaError):
    """The formula cannot be read, or does not suit the analysis."""


class DataError(AnofaError):
    """The data cannot be read, or do not suit the analysis."""


class OptionError(AnofaError):
    """An argument has a value that is unknown or makes no sense here."""


class LimitError(AnofaError):
    """The request is past a stated limit of size."""


class AnofaWarning(UserWarning):
    """Base class of every warning that anofa gives."""


class ConvergenceWarning(AnofaWarning):
    """An iterative fit stopped before it reached its tolerance."""


def listing(items: Iterable[Any], most: int = 8, quote: bool = True) -> str:
    """Name the first few items and count the rest."""
    everything = list(items)
    shown = ", ".join(repr(item) if quote else str(item) for item in everything[:most])
    return shown if len(everything) <= most else f"{shown} and {len(everything) - most:,} more"


def counted(number: float, noun: str) -> str:
    """Return '1 row' or '2 rows'."""
    return f"{number:,.15g} {noun}{'' if number == 1 else 's'}"


def suggestion(wanted: Any, known: Iterable[Any]) -> str:
    """Return ' Did you mean ...?' for the nearest known name, or nothing."""
    folded = {str(name).strip().casefold(): name for name in known}
    near = difflib.get_close_matches(str(wanted).strip().casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def check_choice(argument: str, value: Any, choices: Iterable[str | None]) -> None:
    options = list(choices)
    if not (value is None or isinstance(value, str)) or value not in options:
        given = Text("`{argument}={value!r}`", argument=argument, value=value)
        hint = suggestion(value, filter(None, options))
        raise OptionError(given + f" is unknown; choose from {listing(options, 20)}.{hint}")


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_fraction(argument: str, value: Any) -> None:
    if not is_number(value) or not 0 < value < 1:
        raise OptionError(f"{argument} must be a number between 0 and 1, not {value!r}.")


def check_positive(argument: str, value: Any) -> None:
    if not is_number(value) or not 0 < value < float("inf"):
        raise OptionError(f"{argument} must be a positive number, not {value!r}.")


def check_whole(argument: str, value: Any, least: int = 1) -> int:
    if not is_number(value) or not least <= value < 2**63 or value != int(value):
        raise OptionError(f"{argument} must be a whole number of {least} or more, not {value!r}.")
    return int(value)


def check_flag(argument: str, value: Any) -> None:
    if isinstance(value, str) or value not in (True, False):
        raise OptionError(f"{argument} must be True or False, not {value!r}.")
