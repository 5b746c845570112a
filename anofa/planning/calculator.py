"""A power calculator for notebooks."""

from __future__ import annotations

import io
import math
import re
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.figure import Figure

from anofa.errors import AnofaError, OptionError, check_whole
from anofa.planning import effects
from anofa.planning.equations import solve_power, solve_power_f, solve_power_v
from anofa.reporting.escaping import to_html
from anofa.reporting.plots.curves import power_plot

_BINARY, _COUNT, _MEANS = "Binary outcome (V)", "Count outcome (V)", "Means (Cohen's f)"
_FREQUENCIES, _PROPORTIONS = "Frequencies (f²)", "Proportions, ANOPA (f²)"
_ANALYSES = {
    _BINARY: ("Group proportions", "0.3 0.45 0.5 0.55"),
    _COUNT: ("Group means", "2.0 2.5 3.1"),
    _FREQUENCIES: ("Class probabilities", "0.35 0.25 0.25 0.15"),
    _PROPORTIONS: ("Group proportions", "0.32 0.64 0.40 0.16"),
    _MEANS: ("Group means", "10 12 15"),
}
# The least group that ANOPA is meant for, which stands in while the sample size is blank.
_USUAL_GROUP = 20
_FIELDS = {
    "groups": ("Number of groups", "4"),
    "nobs": ("Total sample size", "100"),
    "effect": ("Effect size", "0.15"),
    "alpha": ("Significance level", "0.05"),
    "power": ("Power", ""),
}


class Calculator(widgets.HBox):
    """The form. It only reads its fields, so the blank one stays blank for the next question."""

    def __init__(self) -> None:
        look = {"style": {"description_width": "10em"}, "layout": {"width": "24em"}}
        self.analysis = widgets.Dropdown(options=list(_ANALYSES), description="Analysis", **look)
        self.fields = {
            name: widgets.Text(start, description=label, placeholder="solve for this", **look)
            for name, (label, start) in _FIELDS.items()
        }
        self.expected = widgets.Text(**look)
        self.sd = widgets.Text("1", description="SD within groups", **look)
        wide = {"width": "24em"}
        self.calculate = widgets.Button(
            description="Calculate", button_style="primary", layout=wide
        )
        self.derive = widgets.Button(description="Effect size from these values", layout=wide)
        self.answer = widgets.HTML(layout={"max_width": "34em"})
        self.curve = widgets.Image(format="png", layout={"width": "34em", "object_fit": "contain"})
        self.analysis.observe(self._relabel, "value")
        self.calculate.on_click(lambda _: self._attempt(self._solve))
        self.derive.on_click(lambda _: self._attempt(self._derive))
        form = [self.analysis, *self.fields.values(), self.calculate]
        form += [self.expected, self.sd, self.derive]
        columns = [widgets.VBox(form), widgets.VBox([self.answer, self.curve])]
        super().__init__(columns, layout={"flex_flow": "row wrap", "grid_gap": "1.5em"})
        self._relabel(None)

    def _relabel(self, _: Any) -> None:
        self.expected.description, self.expected.placeholder = _ANALYSES[self.analysis.value]
        self.sd.layout.display = None if self.analysis.value == _MEANS else "none"
        self._attempt(self._solve)

    def _attempt(self, action: Any) -> None:
        try:
            action()
        except AnofaError as error:
            self.answer.value = to_html(str(error))
            self.curve.layout.display = "none"

    def _values(self) -> dict[str, Any]:
        return {
            name: _number(field.description, field.value) if field.value.strip() else None
            for name, field in self.fields.items()
        }

    def _equation(self, groups: Any, nobs: Any, effect: Any, alpha: Any, power: Any) -> Any:
        if self.analysis.value == _MEANS:
            return solve_power_f(effect, groups, nobs, alpha, power)
        if self.analysis.value in (_BINARY, _COUNT):
            return solve_power_v(effect, groups, nobs, alpha, power)
        if groups is None:
            return solve_power(effect, None, nobs, alpha, power) + 1
        return solve_power(effect, groups - 1, nobs, alpha, power)

    def _solve(self) -> None:
        values = self._values()
        blank = [name for name, value in values.items() if value is None]
        if len(blank) != 1:
            raise OptionError("Leave exactly one field blank: the one to solve for.")
        if values["groups"] is not None:
            check_whole("The number of groups", values["groups"], 2)
        solved = values[blank[0]] = self._equation(**values)
        shown = f"{solved:,.2f}, so {math.ceil(solved):,}" if blank == ["nobs"] else f"{solved:.4g}"
        self.answer.value = f"<b>{_FIELDS[blank[0]][0]}: {shown}</b>"
        sizes = np.linspace(0.02, 2.5, 60) * values["nobs"]
        if self.analysis.value == _MEANS:
            sizes = np.maximum(sizes, values["groups"] + 1)
        power = self._equation(**values | {"nobs": sizes, "power": None})
        ax = Figure((5.6, 3.3), layout="constrained").subplots()
        power_plot(sizes, {f"{values['effect']:.3g}": power}, values["power"], "Effect size", ax)
        ax.plot(values["nobs"], values["power"], "o", color="black")
        image = io.BytesIO()
        ax.figure.savefig(image, format="png", dpi=130)  # type: ignore[union-attr]
        self.curve.value, self.curve.layout.display = image.getvalue(), None

    def _derive(self) -> None:
        label, kind = self.expected.description, self.analysis.value
        expected = [_number(label, text) for text in re.findall(r"[^\s,;]+", self.expected.value)]
        if kind == _PROPORTIONS:
            nobs = self._values()["nobs"]
            group_size = nobs / len(expected) if nobs and expected else _USUAL_GROUP
            size = effects.f2_proportions(expected, group_size)
        elif kind == _MEANS:
            size = effects.f_means(expected, _number(self.sd.description, self.sd.value))
        elif kind == _FREQUENCIES:
            size = effects.f2_frequencies(expected)
        else:
            size = effects.v_binary(expected) if kind == _BINARY else effects.v_count(expected)
        self.fields["effect"].value, self.fields["groups"].value = f"{size:.6g}", str(len(expected))
        self._solve()


def _number(label: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise OptionError(f"{label}: {text!r} is not a number.") from None
