"""A whole family in one page: a factorial analysis of the correlation between x and y.

Fisher's z of a cell's correlation is about normal, with the variance 1 / (n - 3).
"""

import numpy as np

from anofa.design.factors import Factor
from anofa.design.formula import parse
from anofa.design.lattice import Lattice
from anofa.inference.fit import Link, Problem
from anofa.inference.grid import Estimates, Grid
from anofa.inference.pvalues.designs import Design
from anofa.inference.verbs.marginal import GridFit
from anofa.inference.verbs.results import Results
from anofa.notes import Note


class CorrelationGrid(Grid):
    def __init__(self, fit, request):
        super().__init__(fit.problem, request)
        self.averaging.refuse("correlations are averaged with equal weights.")
        shown = self.shown_axes()

        def by_slice(cells):
            cells = np.moveaxis(cells, shown, range(len(shown)))
            return cells.reshape(self.slices, -1, np.prod(cells.shape[len(shown) :], dtype=int))

        z, variances = by_slice(fit.z), by_slice(1 / (fit.sizes - 3))
        self.z, self.variances = z.mean(axis=2), variances.mean(axis=2) / z.shape[2]

    def estimate(self, weights):
        errors = np.sqrt(self.variances @ weights.T**2)
        return Estimates((self.z @ weights.T).ravel(), errors.ravel())

    def covariance(self, weights):
        return [weights * own @ weights.T for own in self.variances]

    def intervals(self, level, difference):
        found = super().intervals(level, difference)
        columns = {name: np.tanh(found.columns[name]) for name in ("estimate", "lower", "upper")}
        return found._replace(columns=columns, title="Correlation")


class CorrelationFit(GridFit):
    title, response, link = "Analysis of correlations", "the correlation", Link("Fisher z")

    def __init__(self, problem, correlations, sizes):
        self.problem, self.nobs = problem, sizes.sum()
        self.z, self.sizes = np.arctanh(correlations), sizes

    def method(self, typ):
        return "The correlations", "were compared by Wald tests of Fisher’s z"

    def grid(self, request):
        return CorrelationGrid(self, request)

    def diagnostics(self):
        note = Note("small-counts", "A cell has under 10 pairs.", caveat="some cells are small")
        return [note] if self.sizes.min() < 10 else []


def correlations(formula, data):
    parsed = parse(formula)
    factors = [Factor(name, name, tuple(sorted(set(data[name])))) for name in parsed.variables]
    cells, shape = data.groupby(list(parsed.variables)), [len(f.levels) for f in factors]
    r = np.reshape([cell["x"].corr(cell["y"]) for _, cell in cells], shape)
    problem = Problem(formula, factors, Lattice.hierarchical(parsed), [], Design())
    return Results(None, CorrelationFit(problem, r, cells.size().to_numpy().reshape(shape)))
