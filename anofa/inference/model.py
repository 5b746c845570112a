"""What the three models share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from anofa.inference.problem import Problem


class Model:
    """Base class of the models; `_results` is the class that their `fit` returns."""

    _problem: Problem
    _results: type

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model {self._problem.formula!r}; call .fit()>"

    if not TYPE_CHECKING:  # which would otherwise accept any attribute

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and hasattr(self._results, name):
                raise AttributeError(
                    f"{name!r} belongs to the results, and this is the model. Call .fit() first, "
                    f"as in .fit().{name}."
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
