"""Random data, and the rate at which each term is rejected on them."""

from anofa.planning.frames import binary, categories, counts, gaussian
from anofa.planning.generators import tables
from anofa.simulate.rates import rejection_rates

__all__ = ["binary", "categories", "counts", "gaussian", "rejection_rates", "tables"]
