"""Describe the public interface of the installed anofa as plain data.

At a release, `python tests/released/interface.py` records it in interface.json.
"""

import contextlib
import inspect
import io
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import anofa
from anofa.cli import main
from anofa.datasets import load

RECORD = Path(__file__).with_name("interface.json")


def fits():
    """One fit of each kind, with three factors A, B and T; T is repeated where that can be."""
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product(
        [list("abc"), list("uv"), range(30), list("pqr")], names=["A", "B", "person", "T"]
    ).to_frame(index=False)
    rows["person"] = np.arange(len(rows)) // 3
    rows["y"], rows["x"] = rng.normal(size=(2, len(rows)))
    rows["yes"], rows["k"] = rng.binomial(1, 0.4, len(rows)), rng.binomial(9, 0.4, len(rows))
    counted, single = rows.sample(400, random_state=0), rows.drop(columns="person")

    def pair(build, left, data, extra="", **options):
        formulas = [f"{left} ~ {right}{extra}" for right in ("A*B*T", "A + B + T")]
        return [build(formula, data, **options) for formula in formulas]

    models = {
        "g": pair(anofa.anofa, "", counted.drop(columns="person")),
        "pearson": pair(anofa.anofa, "", counted.drop(columns="person"), family="pearson"),
        "proportions": pair(anofa.anopa, "yes", single),
        "repeated proportions": pair(anofa.anopa, "yes", rows, subject="person", within="T"),
        "gaussian": pair(anofa.anova, "y", single),
        "binomial": pair(anofa.anova, "yes", single, family="binomial"),
        "poisson": pair(anofa.anova, "k", single, family="poisson"),
        "quasibinomial": pair(anofa.anova, "k", single, family="quasibinomial", trials=9),
        "quasipoisson": pair(anofa.anova, "k", single, family="quasipoisson"),
        "repeated gaussian": pair(anofa.anova, "y", rows, subject="person", within="T"),
        "covariate": pair(anofa.anova, "y", single, extra=" + x"),
        "binomial covariate": pair(anofa.anova, "yes", single, extra=" + x", family="binomial"),
    }
    clustered = {
        "g": pair(anofa.anofa, "", counted, cluster="person"),
        "pearson": pair(anofa.anofa, "", counted, cluster="person", family="pearson"),
        "gaussian": pair(anofa.anova, "y", rows, extra=" + x", cluster="person"),
        "binomial": pair(
            anofa.anova, "yes", rows, extra=" + x", cluster="person", family="binomial"
        ),
    }
    fitted = {kind: [model.fit() for model in both] for kind, both in models.items()}
    for kind, both in clustered.items():
        fitted[f"clustered {kind}"] = [model.fit() for model in both]
    for kind in ("g", "repeated proportions", "gaussian", "binomial", "repeated gaussian"):
        fitted[f"robust {kind}"] = [model.fit(robust=True, draws=19) for model in models[kind]]
    return fitted


VERBS = {
    "anova_table": lambda r, _: r.anova_table(),
    "anova_table adjusted": lambda r, _: r.anova_table(adjust="holm"),
    "anova_table simulated": lambda r, _: r.anova_table(draws=9, seed=0),
    "summary": lambda r, _: r.summary().table,
    "comparisons": lambda r, _: r.comparisons(),
    "compare": lambda r, smaller: anofa.compare(r, smaller),
    "simple_effects": lambda r, _: r.simple_effects("A", by="B"),
    "contrasts": lambda r, _: r.contrasts("A", "helmert", by="B"),
    "contrasts across": lambda r, _: r.contrasts("A", "helmert", across="B"),
    "posthoc": lambda r, _: r.posthoc("A"),
    "posthoc across": lambda r, _: r.posthoc("A", across="B"),
    "estimates": lambda r, _: r.estimates("A*B"),
    "power": lambda r, _: r.power([600, 900]),
    "sample_size": lambda r, _: r.sample_size(),
    "kway_table": lambda r, _: r.kway_table(),
    "effect_sizes": lambda r, _: r.effect_sizes(),
    "select": lambda r, _: r.select().path,
    "cell_table": lambda r, _: r.cell_table(),
    "odds_ratios": lambda r, _: r.odds_ratios("A*B", by="T"),
    "conf_int": lambda r, _: r.conf_int(),
    "assumptions": lambda r, _: r.assumptions(),
    "describe": lambda r, _: r.describe(),
    "slopes": lambda r, _: r.slopes("x", by="A"),
    "simple_effects repeated": lambda r, _: r.simple_effects("T", by="B"),
    "posthoc control": lambda r, _: r.posthoc("A", control="a"),
    "crosstab": lambda r, _: r.crosstab("A*B"),
    "association_tests": lambda r, _: r.association_tests("A*B"),
    "association_measures": lambda r, _: r.association_measures("A*B"),
    "ordinal_table": lambda r, _: r.ordinal_table("A*T"),
}


def layout(table):
    return {"index": list(table.index.names), "columns": [str(name) for name in table.columns]}


def tables(fitted):
    found = {}
    for kind, (results, smaller) in fitted.items():
        for verb, call in VERBS.items():
            with contextlib.suppress(AttributeError, TypeError, anofa.OptionError):
                found[f"{kind}: {verb}"] = layout(call(results, smaller))
    simulate = anofa.simulate
    others = {name: load(name) for name in anofa.datasets.list()} | {
        "rejection_rates": simulate.rejection_rates("~ A", [0.5, 0.5], 20, draws=9, seed=0),
        "binary": simulate.binary([0.2, 0.4], 3, seed=0),
        "counts": simulate.counts([1, 2], 3, seed=0),
        "to_long": anofa.layouts.to_long(load("lang")),
        "read_grid": anofa.read_grid(io.StringIO(",x,y\na,1,2\nb,3,5\n")),
    }
    return found | {name: layout(table) for name, table in others.items()}


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def attributes(fitted):
    found = {"anofa": list(anofa.__all__), "summary": public(fitted["g"][0].summary())}
    for module in ("datasets", "layouts", "power", "simulate"):
        found[module] = list(getattr(anofa, module).__all__)
    for kind, (results, _) in fitted.items():
        found[f"{kind} results"], found[f"{kind} model"] = public(results), public(results.model)
    return found | {"selection": list(anofa.Selection._fields)}


def arguments(function):
    """List each argument's name, whether it can be given by position, and its default."""
    return [
        [p.name, p.kind is not p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def signatures(fitted):
    owners = {kind: results for kind, (results, _) in fitted.items()}
    owners |= {name: getattr(anofa, name) for name in ("ANOFA", "ANOPA", "ANOVA", "Summary")}
    found = {
        f"{label}.{name}": arguments(getattr(owner, name))
        for label, owner in owners.items()
        for name in public(owner)
        if inspect.isroutine(inspect.getattr_static(owner, name))
        and not inspect.isdatadescriptor(inspect.getattr_static(owner, name))
        and not hasattr(inspect.getattr_static(owner, name), "attrname")
    }
    for module in (anofa, anofa.datasets, anofa.layouts, anofa.power, anofa.simulate):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing) or name in owners:
                found[f"{module.__name__}.{name}"] = arguments(thing)
    return found


def flags():
    found = {}
    for command in ("", "power"):
        with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
            main([*command.split(), "--help"])
        listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", shown.getvalue(), re.M)
        found[f"anofa {command}".strip()] = sorted(listed)
    return found


def ancestors():
    classes = {name: getattr(anofa, name) for name in anofa.__all__}
    return {
        name: [base.__name__ for base in thing.__mro__[1:]]
        for name, thing in classes.items()
        if inspect.isclass(thing) and issubclass(thing, Exception)
    }


def describe():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", anofa.AnofaWarning)
        fitted = fits()
        return {
            "attributes": attributes(fitted),
            "signatures": signatures(fitted),
            "tables": tables(fitted),
            "flags": flags(),
            "ancestors": ancestors(),
        }


if __name__ == "__main__":
    sections = [
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for section, entries in describe().items()
    ]
    RECORD.write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")
