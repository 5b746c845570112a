"""The right side of a fitted formula, kept so that it can be evaluated on new data."""

from __future__ import annotations

import importlib
import pickle
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.variables.evaluation import Variable, evaluate
from anofa.errors import DataError
from anofa.files.notes import VALUE_CODES


class Predictors:
    """The variables, what their transforms learnt, and what they took from the caller's scope."""

    def __init__(self, variables: Sequence[Variable], frame: pd.DataFrame) -> None:
        self.lessons = {variable.name: variable.lessons for variable in variables}
        self.scope = {k: v for variable in variables for k, v in (variable.borrowed or {}).items()}
        self.value_codes = frame.attrs.get(VALUE_CODES, {})

    def keeping(self, names: Sequence[str]) -> Predictors:
        fewer = Predictors.__new__(Predictors)
        vars(fewer).update(vars(self), lessons={name: self.lessons[name] for name in names})
        return fewer

    def evaluate(self, data: Any) -> dict[str, Any]:
        """Return each variable as a Series, or a matrix if it has several columns."""
        try:
            frame = pd.DataFrame(data)
        except (TypeError, ValueError):
            raise DataError("New data must be a DataFrame or a dict of columns.") from None
        frame.attrs = {VALUE_CODES: self.value_codes}
        found = {}
        for name, lessons in self.lessons.items():
            variable = evaluate(name, frame, self.scope, lessons=lessons)
            values, missing = variable.values, variable.missing
            if isinstance(values, pd.Series):
                values = values.set_axis(frame.index)
            if missing is not None and missing.any():
                if isinstance(values, pd.Series):
                    values = values.mask(missing)
                else:
                    values = np.where(missing[:, None], np.nan, values)
            found[name] = values
        return found

    def __getstate__(self) -> dict[str, Any]:
        """Modules are pickled by name. What cannot be pickled, such as a lambda, is left out."""
        modules = {k: v.__name__ for k, v in self.scope.items() if isinstance(v, ModuleType)}
        scope = {name: value for name, value in self.scope.items() if _can_pickle(value)}
        return vars(self) | {"scope": scope, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {k: importlib.import_module(v) for k, v in state.pop("modules").items()}
        vars(self).update(state, scope=state["scope"] | modules)


def _can_pickle(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, NotImplementedError):
        return False
    return True
