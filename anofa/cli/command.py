"""Run a command, and turn what it finds, or what goes wrong, into output and an exit status."""

from __future__ import annotations

import io
import json
import os
import sys
import warnings
from collections.abc import Sequence

from anofa.cli.advice import message_of, warned
from anofa.cli.analysis import analyse
from anofa.cli.power import solve
from anofa.errors import AnofaError, AnofaWarning
from anofa.reporting.summary import Summary


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AnofaWarning)
            if arguments[:1] == ["power"]:
                tables, style = solve(arguments[1:])
            else:
                tables, style = analyse(arguments, caught)
            output = _written(tables, style)
        remarks = warned(caught, Warning)
        notes = [note for table in tables for note in table.notes]
        if style == "csv":  # which has no place for notes
            remarks += notes
        else:
            remarks = [message for message in remarks if message not in notes]
        for remark in dict.fromkeys(remarks):
            print(f"anofa: note: {remark}", file=sys.stderr)
        print(output, flush=True)
    except AnofaError as error:
        print(f"anofa: error: {message_of(error)}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _written(tables: Sequence[Summary], style: str) -> str:
    """Write the summary and the tables that were asked for, so that a program can read them."""
    summary, *asked = tables
    if asked and style == "json":
        more = [json.loads(table.as_json()) for table in asked]
        return json.dumps(json.loads(summary.as_json()) | {"tables": more}, indent=2)
    if asked and style == "csv":
        tables = asked
    return "\n\n".join(getattr(table, f"as_{style}")().rstrip("\n") for table in tables)
