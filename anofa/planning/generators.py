"""Seeded random data: multinomial tables, correlated binary measures, and counts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from anofa.design.factors import Factor, Names, find_axes
from anofa.errors import LimitError, OptionError, check_whole, is_number
from anofa.planning.effects import read_probabilities, read_values
from anofa.progress import progress

Seed = int | np.random.Generator | None
FactorNames = Sequence[str] | Mapping[str, Sequence[Any]] | None

_BATCH_VALUES = 1 << 18
_MAX_VALUES = 250_000_000


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise OptionError(f"seed must be a whole number or a Generator, not {seed!r}.") from None


def batches(draws: int, values_each: int, label: str) -> Iterator[int]:
    """Yield batch sizes that add up to `draws` and keep memory bounded."""
    size = max(1, _BATCH_VALUES // values_each)
    starts = range(0, draws, size)
    for start in progress(starts, label, len(starts)):
        yield min(size, draws - start)


def tables(
    probabilities: ArrayLike, nobs: int, draws: int | None = None, seed: Seed = None
) -> np.ndarray:
    """Draw multinomial tables.

    Parameters
    ----------
    probabilities : array
        Of any shape; they sum to 1.
    nobs : int
        The total of each table.
    draws : int, optional
        How many tables, along a new first axis; one, without that axis, by default.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray
    """
    chances = read_probabilities("probabilities", probabilities)
    leading = () if draws is None else (check_whole("draws", draws),)
    _check_size(math.prod(leading) * chances.size)
    drawn = generator(seed).multinomial(check_whole("nobs", nobs), chances.ravel(), leading)
    return drawn.reshape(*leading, *chances.shape)


def binary(
    proportions: ArrayLike,
    group_size: ArrayLike,
    factors: FactorNames = None,
    within: Names | None = None,
    correlation: float = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw 0/1 data for a between, within or mixed design.

    Parameters
    ----------
    proportions : array
        The chance of a 1 in each cell, with one axis for each factor.
    group_size : int or array
        Subjects in each cell of the between-subject factors.
    factors : list of str, or dict of name to levels, optional
        A, B, ... with the levels 0, 1, ... by default.
    within : str or list of str, optional
        The factors on which each subject is measured repeatedly.
    correlation : float
        Pearson's correlation between any two 0/1 measures of one subject.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        One row a measure: "subject", the factors, and "y".
    """
    chances = read_values("proportions", proportions, 1)
    named = _factors(factors, chances.shape)
    repeated = sorted(find_axes(named, within))
    between = [axis for axis in range(chances.ndim) if axis not in repeated]
    sizes = _sizes(group_size, tuple(chances.shape[axis] for axis in between))
    numbers = np.arange(chances.size).reshape(chances.shape).transpose(between + repeated)
    cells = numbers.reshape(len(sizes), -1)
    _check_size(sizes.sum() * cells.shape[1])
    rng = generator(seed)
    measures = [
        CorrelatedBinary(chances.flat[group], correlation).draw(rng, (size,))
        for group, size in zip(cells, sizes, strict=True)
    ]
    frame = _frame(named, np.repeat(cells, sizes, axis=0).ravel())
    frame.insert(0, "subject", np.repeat(np.arange(sizes.sum()), cells.shape[1]))
    return frame.assign(y=np.concatenate(measures).ravel().astype(int))


def counts(
    means: ArrayLike, group_size: ArrayLike, factors: FactorNames = None, seed: Seed = None
) -> pd.DataFrame:
    """Draw Poisson counts for a factorial design.

    Parameters
    ----------
    means : array
        The mean of each cell, with one axis for each factor.
    group_size : int or array
        Observations in each cell.
    factors : list of str, or dict of name to levels, optional
        A, B, ... with the levels 0, 1, ... by default.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        One row an observation: the factors, and "y".
    """
    rates = read_values("means", means)
    sizes = _sizes(group_size, rates.shape)
    _check_size(sizes.sum())
    cells = np.repeat(np.arange(rates.size), sizes)
    frame = _frame(_factors(factors, rates.shape), cells)
    return frame.assign(y=generator(seed).poisson(rates.flat[cells]))


class CorrelatedBinary:
    """Thresholds normal variables whose correlations give the 0/1 values the one asked for."""

    def __init__(self, chances: np.ndarray, correlation: float) -> None:
        if not is_number(correlation) or not -1 < correlation < 1:
            raise OptionError(f"correlation must be between -1 and 1, not {correlation!r}.")
        if correlation and len(chances) == 1:
            raise OptionError("A correlation needs repeated measures; name them with `within`.")
        self._thresholds = ndtri(chances)
        latent = np.eye(len(chances))
        for i, j in itertools.combinations(range(len(chances)) if correlation else (), 2):
            latent[i, j] = latent[j, i] = _latent_correlation(chances[i], chances[j], correlation)
        try:
            self._mixing = np.linalg.cholesky(latent).T
        except np.linalg.LinAlgError:
            raise OptionError(
                f"These {len(chances)} measures cannot all be drawn with a correlation of "
                f"{correlation:g}; choose one nearer to 0."
            ) from None

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        normal = rng.standard_normal((math.prod(shape), len(self._mixing)))
        return (normal @ self._mixing < self._thresholds).reshape(*shape, -1)


def _latent_correlation(first: float, second: float, correlation: float) -> float:
    from scipy.integrate import quad
    from scipy.optimize import brentq

    spread = math.sqrt(first * (1 - first) * second * (1 - second))
    if not spread:
        return 0.0
    h, k = ndtri(first), ndtri(second)

    def density(angle: float) -> float:  # Plackett's identity, with the correlation as a sine
        exponent = (h * h + k * k - 2 * h * k * math.sin(angle)) / (2 * math.cos(angle) ** 2)
        return math.exp(-exponent) / (2 * math.pi)

    def reached(angle: float) -> float:
        return float(quad(density, 0, angle)[0]) / spread

    end = math.copysign(math.pi / 2 - 1e-4, correlation)
    if abs(reached(end)) < abs(correlation):
        raise OptionError(
            f"Measures with proportions {first:g} and {second:g} cannot correlate beyond "
            f"{reached(end):.3f}, so correlation={correlation:g} is impossible."
        )
    return math.sin(brentq(lambda angle: reached(angle) - correlation, 0, end))


def _factors(factors: FactorNames, shape: tuple[int, ...]) -> list[Factor]:
    names = [chr(ord("A") + axis) for axis in range(len(shape))] if factors is None else factors
    names = [names] if isinstance(names, str) else list(names)
    if len(names) != len(shape) or len({*names, "subject", "y"}) != len(shape) + 2:
        raise OptionError(
            f"`factors` needs {len(shape)} different names, other than 'subject' and 'y'."
        )
    built = []
    for name, size in zip(names, shape, strict=True):
        levels = tuple(factors[name] if isinstance(factors, Mapping) else map(str, range(size)))
        if len(levels) != size or len(set(levels)) != size:
            raise OptionError(f"{name!r} needs {size} different levels.")
        built.append(Factor(name, name, levels))
    return built


def _sizes(group_size: Any, shape: tuple[int, ...]) -> np.ndarray:
    if np.shape(group_size) not in ((), shape):
        raise OptionError(f"group_size must be one number, or an array of shape {shape}.")
    sizes = np.broadcast_to(group_size, shape).ravel().tolist()
    return np.array([check_whole("group_size", size) for size in sizes])


def _frame(factors: Sequence[Factor], cells: np.ndarray) -> pd.DataFrame:
    codes = np.unravel_index(cells, [len(factor.levels) for factor in factors])
    return pd.DataFrame(
        {
            factor.name: pd.Categorical.from_codes(coded, pd.Index(factor.levels))
            for factor, coded in zip(factors, codes, strict=True)
        }
    )


def _check_size(values: int) -> None:
    if values > _MAX_VALUES:
        raise LimitError(
            f"That is {values:,} values, and the limit is {_MAX_VALUES:,}. Draw in parts, or use "
            "rejection_rates, which keeps none."
        )
