"""What the sentences about proportions need: the response, and the scale of its estimates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from anofa.design.comparisons import Typ
from anofa.inference.narration import Narrator, sample_text
from anofa.proportions.problem import ProportionsProblem


@dataclass(frozen=True)
class ProportionsNarrator(Narrator):
    problem: ProportionsProblem

    def measured(self) -> dict[str, Any]:
        return {"response": "the proportion", "scale": "arcsine"}

    def opening(self, typ: Typ | None) -> str | None:
        sample = sample_text(self.nobs) + (" subjects" if self.problem.within else "")
        return (
            f"The proportions ({sample}) were compared on Anscombe’s arcsine scale, "
            "by an analysis of proportions (ANOPA)."
        )
