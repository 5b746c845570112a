"""ANOVA-style tables for frequencies, proportions, counts and means.

The names in `__all__` are the public interface; the folders beneath are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from anofa import datasets, layouts, power, simulate
    from anofa.data.tables.grid_files import read_grid
    from anofa.errors import (
        AnofaError,
        AnofaWarning,
        ConvergenceWarning,
        DataError,
        FormulaError,
        LimitError,
        OptionError,
    )
    from anofa.files.reading import read_table
    from anofa.frequencies.model import ANOFA, anofa
    from anofa.frequencies.results import ANOFAResults
    from anofa.inference.verbs.regression_results import Selection
    from anofa.inference.verbs.results import compare
    from anofa.means.model import ANOVA, anova
    from anofa.means.results import ANOVAResults
    from anofa.notes import silence
    from anofa.proportions.model import ANOPA, anopa
    from anofa.proportions.results import ANOPAResults
    from anofa.reporting.summary import Summary, report

__version__ = "0.1.0"

__all__ = [
    "ANOFA",
    "ANOPA",
    "ANOVA",
    "ANOFAResults",
    "ANOPAResults",
    "ANOVAResults",
    "AnofaError",
    "AnofaWarning",
    "ConvergenceWarning",
    "DataError",
    "FormulaError",
    "LimitError",
    "OptionError",
    "Selection",
    "Summary",
    "anofa",
    "anopa",
    "anova",
    "compare",
    "datasets",
    "layouts",
    "power",
    "read_grid",
    "read_table",
    "report",
    "silence",
    "simulate",
]

# Each name is imported when first used, so a script pays only for the families that it needs.
_HOMES = {
    "data.tables.grid_files": ("read_grid",),
    "files.reading": ("read_table",),
    "errors": tuple(name for name in __all__ if name.endswith(("Error", "Warning"))),
    "frequencies.model": ("ANOFA", "anofa"),
    "frequencies.results": ("ANOFAResults",),
    "inference.verbs.regression_results": ("Selection",),
    "inference.verbs.results": ("compare",),
    "means.model": ("ANOVA", "anova"),
    "means.results": ("ANOVAResults",),
    "notes": ("silence",),
    "proportions.model": ("ANOPA", "anopa"),
    "proportions.results": ("ANOPAResults",),
    "reporting.summary": ("Summary", "report"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'anofa' has no attribute {name!r}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"anofa.{home}"), name)
                return globals()[name]
        return importlib.import_module(f"anofa.{name}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
