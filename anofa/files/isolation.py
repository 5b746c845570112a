"""Run a library's reader in a process of its own.

One wrong byte in a binary file can crash a compiled reader, or make it ask for all the memory
there is. In a process of its own that is an error like any other, and the user's session lives.
The answer comes back as JSON and raw arrays. Nothing here loads pandas, so the process starts fast.
"""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from anofa import errors
from anofa.files.sources import File, damaged, guarded
from anofa.messages import Code, Part, from_parts, parts_of

# A sound file needs a small part of these allowances; the slowest reader, R's, does 1 MB a second.
_SECONDS, _SECONDS_PER_MB = 10, 10
_BYTES, _BYTES_PER_BYTE = 1_500_000_000, 200
# The processor's time is what is limited; this many times as much may pass on a busy machine.
_PATIENCE = 6
_START = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from anofa.files.isolation import serve; serve(sys.argv[1])"
)


def isolated(read: Callable[..., Any], file: File, kind: str, /, **arguments: Any) -> Any:
    """Return `read(path, name, **arguments)`, which may hold JSON's types and arrays of numbers."""
    import numpy as np

    seconds = _SECONDS + _SECONDS_PER_MB * file.size // 10**6
    request = {
        "function": [read.__module__, read.__name__],
        "arguments": {"path": str(file.path), "name": file.name, **arguments},
        "seconds": seconds,
        "bytes": _BYTES + _BYTES_PER_BYTE * file.size,
    }
    if getattr(sys, "frozen", False) or not sys.executable or sys.platform == "emscripten":
        with guarded(file, kind):  # no second Python can be started here
            return read(str(file.path), file.name, **arguments)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "request").write_text(json.dumps(request))
        home = str(Path(__file__).parents[2])
        try:
            run = subprocess.run(
                [sys.executable, "-c", _START, folder, *map(str, sys.path), home],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_PATIENCE * seconds,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        except subprocess.TimeoutExpired:
            raise damaged(file, kind, "its reader did not finish") from None
        if b"memory allocation" in run.stderr:  # what Rust prints when it runs out of memory
            raise MemoryError
        if run.returncode:
            last_words = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise damaged(file, kind, last_words or "its reader stopped")
        with Path(folder, "arrays").open("rb") as arrays:
            answer = json.loads(
                Path(folder, "answer").read_text(),
                object_hook=lambda found: found or np.load(arrays, allow_pickle=False),
            )
    if "error" not in answer:
        return answer["value"]
    if answer["error"] == "MemoryError":
        raise MemoryError
    message = from_parts(map(_from_json, answer["parts"]))
    if answer["error"] in ("DataError", "OptionError", "LimitError"):
        raise getattr(errors, answer["error"])(message)
    raise damaged(file, kind, message)


def serve(folder: str) -> None:
    """Answer the request in the folder. An empty JSON object stands for the next array."""
    request = json.loads(Path(folder, "request").read_text())
    module, function = request["function"]
    read = getattr(importlib.import_module(module), function)
    warnings.simplefilter("ignore")
    _limit(request["seconds"], request["bytes"])
    try:
        answer = {"value": read(**request["arguments"])}
    except Exception as error:  # each reader has its own errors for a damaged file
        kind = "MemoryError" if isinstance(error, MemoryError) else type(error).__name__
        message = error.args[0] if isinstance(error, errors.AnofaError) else str(error) or kind
        answer = {"error": kind, "parts": list(map(_to_json, parts_of(message)))}
    with Path(folder, "arrays").open("wb") as arrays:

        def set_aside(array: Any) -> dict[str, Any]:
            import numpy as np

            np.save(arrays, array, allow_pickle=False)
            return {}

        Path(folder, "answer").write_text(json.dumps(answer, default=set_aside))


def _to_json(part: Part) -> Any:
    # The values go as pairs, since an empty object would be taken for an array.
    return [part.template, list(part.values.items())] if isinstance(part, Code) else str(part)


def _from_json(part: Any) -> Part:
    return part if isinstance(part, str) else Code(part[0], dict(part[1]))


def _limit(seconds: int, size: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    for limit, most in [
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_CPU, seconds),
        (resource.RLIMIT_DATA, size),
    ]:
        with contextlib.suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(limit, (most, most))
