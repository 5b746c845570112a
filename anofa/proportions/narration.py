"""What the sentences about proportions need: the response, and the scale of its estimates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from anofa.design.comparisons import Typ
from anofa.inference.narration import Narrator, size_text


@dataclass(frozen=True)
class ProportionsNarrator(Narrator):
    def measured(self) -> dict[str, Any]:
        return {"response": "the proportion", "scale": "arcsine"}

    def opening(self, typ: Typ | None) -> str | None:
        return (
            f"The proportions ({size_text(self.nobs)}) were compared on Anscombe’s arcsine scale, "
            "by an analysis of proportions (ANOPA)."
        )
