"""What `ANOVAResults` asks of a fitted model, with or without repeated measures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.inference.followups import Averaging
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.linear import LinearTests
from anofa.inference.narration import Narrator
from anofa.inference.power import Plan
from anofa.inference.problem import Problem
from anofa.reporting.summary import Summary


class Analysis(ABC):
    """One method for each verb, whose arguments the results have checked.

    `tests` answers the follow-ups.
    """

    problem: Problem
    tests: LinearTests
    nobs: float
    deviance: float
    null_deviance: float
    scale: float
    df_model: float
    df_resid: float

    @abstractmethod
    def table(self, typ: Typ, adjust: str | None) -> pd.DataFrame: ...

    @abstractmethod
    def summary(self, typ: Typ, adjust: str | None) -> Summary: ...

    @abstractmethod
    def models_compared(self, typ: Typ) -> pd.DataFrame: ...

    @abstractmethod
    def intervals(self, wanted: Wanted) -> Intervals: ...

    @abstractmethod
    def plan(self, typ: Typ) -> Plan: ...

    @abstractmethod
    def assumptions(self, center: str) -> pd.DataFrame: ...

    @abstractmethod
    def narrator(self) -> Narrator: ...

    @abstractmethod
    def describe(self, axes: list[int]) -> pd.DataFrame: ...

    @abstractmethod
    def effect_sizes(self, typ: Typ, level: float) -> pd.DataFrame: ...

    @abstractmethod
    def slopes(
        self, covariate: str, by: list[int], level: float, adjust: str | None, averaging: Averaging
    ) -> pd.DataFrame: ...

    @abstractmethod
    def compare(self, analyses: Sequence[Any]) -> pd.DataFrame:
        """Test nested analyses, all of this one's class."""

    @abstractmethod
    def to_ols(self) -> Any: ...

    @abstractmethod
    def to_glm(self) -> Any: ...

    @abstractmethod
    def fitted_and_residuals(self) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def standardized_residuals(self) -> np.ndarray: ...

    def dispersion(self) -> float:
        raise AttributeError("A Gaussian model has no dispersion; its variance is .scale.")
