"""Convert frequency data between layouts.

Each ``from_`` function gives one row a cell, which `anofa.anofa` reads, and each ``to_`` function
takes it.
"""

from anofa.data.grids import from_crosstab
from anofa.data.layouts import (
    from_indicators,
    from_long,
    from_rows,
    to_crosstab,
    to_indicators,
    to_long,
    to_rows,
)

__all__ = [
    "from_crosstab",
    "from_indicators",
    "from_long",
    "from_rows",
    "to_crosstab",
    "to_indicators",
    "to_long",
    "to_rows",
]
