"""A progress bar that appears, and costs something, only once work has proved slow."""

from __future__ import annotations

import functools
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")

# A wait shorter than this needs no explanation.
QUIET_SECONDS = 2.0


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items, and show on standard error how far they have got if they take long."""
    deadline = time.monotonic() + QUIET_SECONDS
    remaining = iter(items)
    for done, item in enumerate(remaining, 1):
        yield item
        if time.monotonic() > deadline:
            yield from _with_bar(remaining, label, total, done)
            return


def _with_bar(items: Iterator[Item], label: str, total: int | None, done: int) -> Iterator[Item]:
    stream = _Harmless(sys.stderr)
    with _bar_class()(desc=label, total=total, initial=done, leave=False, file=stream) as bar:
        for item in items:
            yield item
            bar.update()


@functools.cache
def _bar_class() -> Any:
    """Return a bar that leaves the process as it found it.

    tqdm's own makes a multiprocessing lock, which fixes the start method for good, and leaves a
    thread running, which makes a later fork unsafe.
    """
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar


class _Harmless:
    """A stream whose failure costs the bar and not the analysis.

    Standard error is None in a windowed program, and can be closed or be a broken pipe anywhere.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except (AttributeError, OSError, ValueError):
            self._stream = None

    def flush(self) -> None:
        """Do nothing, since every write is flushed."""
