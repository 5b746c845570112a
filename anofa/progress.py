"""A progress bar that appears, and costs something, only once work has proved slow."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 2.0


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    deadline = time.monotonic() + QUIET_SECONDS
    remaining = iter(items)
    for done, item in enumerate(remaining, 1):
        yield item
        if time.monotonic() > deadline:
            from tqdm import tqdm

            # A generator hides the length, which is only an upper bound when total is None.
            rest = (later for later in remaining)
            yield from tqdm(rest, desc=label, total=total, initial=done, leave=False)
            return
