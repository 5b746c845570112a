"""The `anofa` command."""

from anofa.cli.command import main

__all__ = ["main"]
