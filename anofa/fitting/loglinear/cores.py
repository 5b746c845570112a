"""Fit the parts of a model that have no closed form: where to start, and on which cells.

Scaling multiplies a table by functions of the model's margins, so it never leaves the model that it
starts in, and never revives a zero. A start therefore does three jobs. It carries the offset. Its
zeros keep the fit on the facial set, where the maximum exists and is reached quickly. And if it is
the fit of a smaller model, it is already most of the way there.
"""

from __future__ import annotations

import numpy as np

from anofa.design.terms import Generators, holds
from anofa.fitting.loglinear.decomposition import Structure
from anofa.fitting.loglinear.faces import Faces
from anofa.fitting.loglinear.ipf import Fit, ipf
from anofa.fitting.loglinear.margins import Margins

# The error of a cell goes as the square root of the error of the deviance. This much tighter, the
# default tolerance gives cells about eight digits.
_EXACT = 1e-9


class Cores:
    """Fits cores to one batch of tables; `offset` is None if no cell is a structural zero."""

    def __init__(
        self,
        margins: Margins,
        structure: Structure,
        faces: Faces,
        offset: np.ndarray | None,
        tol: float,
        maxiter: int,
    ) -> None:
        self._margins, self._structure, self._faces = margins, structure, faces
        self._offset, self._tol, self._maxiter = offset, tol, maxiter
        self._last: tuple[Generators, np.ndarray] | None = None

    def fit(self, core: Generators, exact: bool) -> Fit:
        """Fit a core on its span; `exact` asks for accurate cells, and not only the deviance."""
        span, batch = self._structure.span(core), self._margins.batch
        counts = self._margins[span]
        if core == (span,):
            return Fit(counts, np.zeros(batch), np.ones(batch, dtype=bool))
        unit = self._margins.unit
        if (unit == 1).all():
            return self._fit(core, counts, exact)
        fit = self._fit(core, counts / unit, exact)
        return Fit(fit.tables * unit, fit.deviance * unit, fit.converged)

    def _fit(self, core: Generators, counts: np.ndarray, exact: bool) -> Fit:
        tol = self._tol * _EXACT if exact else self._tol
        # Finding the facial set of every table of a batch costs more than creeping to the boundary.
        on_face = exact or self._margins.batch == 1
        fit = ipf(counts, core, self._start(core, counts, on_face), tol, self._maxiter)
        if not on_face and not fit.converged.all():
            self._refit_on_face(core, counts, fit)
        self._last = core, fit.tables
        return fit

    def _start(self, core: Generators, counts: np.ndarray, on_face: bool) -> np.ndarray | None:
        last, self._last = self._last, None  # so that a fit that is no use frees its memory
        if self._margins.positive or counts.all():
            if last and last[1].shape == counts.shape and all(holds(core, t) for t in last[0]):
                return last[1]
        elif on_face:
            return self._on(self._faces.support(core))
        return self._offset

    def _on(self, cells: np.ndarray) -> np.ndarray:
        return cells if self._offset is None else cells * self._offset

    def _refit_on_face(self, core: Generators, counts: np.ndarray, fit: Fit) -> None:
        """Replace the fits that crept too slowly."""
        failed = ~fit.converged
        rest = np.ascontiguousarray(counts[..., failed])
        start = self._on(Faces(Margins(rest), self._structure).support(core))
        again = ipf(rest, core, start, self._tol, self._maxiter)
        for values, better in zip(fit, again, strict=True):
            values[..., failed] = better
