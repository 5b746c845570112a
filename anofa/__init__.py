"""ANOVA-style tables for frequencies, proportions, counts and means.

The names in `__all__` are the public interface; the folders beneath are not.
"""

from anofa import datasets, layouts, power, simulate
from anofa.data.files import read_grid, read_table
from anofa.errors import (
    AnofaError,
    AnofaWarning,
    ConvergenceWarning,
    DataError,
    FormulaError,
    LimitError,
    OptionError,
)
from anofa.frequencies.model import ANOFA, anofa
from anofa.frequencies.results import ANOFAResults
from anofa.frequencies.selection import Selection
from anofa.inference.results import compare
from anofa.means.model import ANOVA, anova
from anofa.means.results import ANOVAResults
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
    "simulate",
]
