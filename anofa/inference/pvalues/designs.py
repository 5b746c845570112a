"""How the observations were sampled: independently, or with weights, clusters and strata."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anofa.data.sampling.survey import Survey
from anofa.data.sampling.units import USE_ROBUST_TEST
from anofa.data.tables.cell_numbers import number_cells, one_row_each
from anofa.design.factors import Factor
from anofa.errors import OptionError, counted, listing
from anofa.inference.pvalues.references import DesignBased, Reference
from anofa.notes import Note
from anofa.reporting.names import in_words
from anofa.reporting.numbers import count_text

# A level's variance has the df of its own clusters, and not the design's. Against the rest of 40, a
# true null is rejected in 31% of studies with 2 clusters, 11% with 5, and 8% with 8.
_FEW_IN_LEVEL = 8


class Design:
    """Independent observations of equal weight. `df` is that of a design-based variance.

    `weights` and `strata` name those columns, and `subjects` says that the clusters are people.
    `between` has the axes of the factors that are constant in every cluster, and `groups` counts
    their cells. `adjusted` asks for the small-sample tests.
    """

    independent, subjects, df = True, False, math.inf
    weights: str | None = None
    strata: str | None = None
    identity: tuple[Any, ...] = ()
    between: Sequence[int] = ()
    groups, adjusted = 1, False

    def nobs(self, total: float) -> float:
        """Return the number of observations, given their total as it was added up."""
        return total

    def reference(self, otherwise: Reference) -> Reference:
        """Return the source of p-values, given the one that independent rows would have."""
        return otherwise

    def facts(self) -> list[tuple[str, str]]:
        return []

    def sample_text(self, nobs: float) -> str:
        """Write what follows "N = " in a sentence, such as "800 in 40 clusters"."""
        return count_text(nobs)

    def require_independence(self, what: str, advice: str) -> None:
        if not self.independent:
            raise OptionError(
                what + " takes the observations as independent, and with weights, clusters, "
                f"strata or subjects they are not. {advice}"
            )

    def notes(self, sample: Any, factors: Sequence[Factor], groups_only: bool) -> list[Note]:
        return []


class SurveyDesign(Design):
    """Weights, clusters or strata. Two designs with the same `identity` can be compared."""

    independent = False

    def __init__(self, survey: Survey, codes: Sequence[np.ndarray]) -> None:
        self.between = [axis for axis, coded in enumerate(codes) if survey.is_constant(coded)]
        if self.between:
            self.groups = np.unique([codes[axis] for axis in self.between], axis=1).shape[1]
        self.survey, self.df, self.subjects = survey, survey.df, survey.subjects
        self.weights, self.unit = survey.weights_name, "subject" if survey.subjects else "cluster"
        self.strata = survey.strata_name
        names = survey.weights_name, survey.cluster_name, survey.strata_name
        self.identity = (
            *names,
            survey.nobs,
            survey.clusters.tolist(),
            survey.lonely,
            np.array(survey.unsampled).tolist(),
        )

    def nobs(self, total: float) -> float:
        return self.survey.nobs

    def reference(self, otherwise: Reference) -> Reference:
        return DesignBased(self.df, self.adjusted)

    def facts(self) -> list[tuple[str, str]]:
        survey, parts = self.survey, []
        if survey.cluster_name is not None:
            parts.append(f"{survey.occupied:,} {self.unit}s ({survey.cluster_name})")
        if survey.strata_name is not None:
            parts.append(f"{len(survey.clusters):,} strata ({survey.strata_name})")
        if self.weights is not None:
            parts.append(f"weights ({self.weights}), scaled to a mean of 1")
        if survey.unsampled is not None:
            parts.append("finite-population correction")
        if lonely := np.count_nonzero(survey.clusters == 1):
            how = (
                "measured from the grand mean" if survey.lonely == "adjust" else "taken as certain"
            )
            parts.append(f"{lonely:,} of the strata with one {self.unit}, {how}")
        return [("Design", "; ".join([*parts, f"{self.df:,.0f} df"]))]

    def sample_text(self, nobs: float) -> str:
        survey, size, units = self.survey, count_text(nobs), []
        if self.subjects:
            size += f" observations of {counted(survey.occupied, 'subject')}"
        elif survey.cluster is not None:
            units.append(counted(survey.occupied, "cluster"))
        if len(survey.clusters) > 1:
            units.append(f"{len(survey.clusters):,} strata")
        if units:
            size += f" in {in_words(units)}"
        return size if self.weights is None else f"{size}, with sampling weights"

    def notes(self, sample: Any, factors: Sequence[Factor], groups_only: bool) -> list[Note]:
        """Name the levels that lie in too few clusters to show their variance.

        `sample` has the `codes` of the pooled rows. With `groups_only`, pass over factors that vary
        inside a cluster: in a table those may be answers, of which every cluster is informative.
        """
        survey, unit, notes = self.survey, self.unit, []
        if survey.cluster is None:
            return []
        # A design that is small as a whole has its own note, so only its smallest levels count.
        enough = min(_FEW_IN_LEVEL, max(survey.occupied // 3, 2))
        for factor, coded in zip(factors, sample.codes, strict=True):
            level, shape = coded[survey.row], (len(factor.levels), survey.cluster.max() + 1)
            first = one_row_each(*number_cells([level, survey.cluster], shape, len(level)))
            counts = np.bincount(level[first])
            few = np.flatnonzero((counts > 0) & (counts < enough))
            if not len(few) or (groups_only and len(first) > survey.occupied):
                continue
            held = [f"a single {unit}" if n == 1 else f"only {n} {unit}s" for n in counts[few]]
            each = [f"{text} in {factor.levels[i]!r}" for text, i in zip(held, few, strict=True)]
            fact = f"{factor.label} has {listing(each, 3, quote=False)}"
            result = "p-values that compare its levels tend to be too small"
            advice = (
                USE_ROBUST_TEST
                if counts[few].min() > 1
                else "Merge such levels, or leave them out."
            )
            if counts[few].min() == 1:
                result = (
                    "its variance there is taken as zero, and p-values that compare it are far "
                    "too small"
                )
            elif survey.unsampled is not None:
                advice = ""
            if counts.max() == 1:
                fact = f"{factor.label} has a single {unit} in each level"
                result = f"its effect cannot be told from the differences between {unit}s"
                advice = ""
            notes.append(Note("few-clusters", f"{fact}, so {result}.", advice, fact))
        return notes


def design_of(survey: Survey | None, codes: Sequence[np.ndarray]) -> Design:
    """`codes` are those of each factor in the pooled rows."""
    return Design() if survey is None else SurveyDesign(survey, codes)
