"""Every table knows what its sentences need."""

import inspect

import pytest

import anofa


@pytest.mark.parametrize("results", [anofa.ANOFAResults, anofa.ANOPAResults, anofa.ANOVAResults])
def test_every_public_verb_that_gives_a_table_is_narrated(results):
    verbs = {
        name: verb
        for name, verb in inspect.getmembers(results, inspect.isfunction)
        if name[0] != "_" and verb.__annotations__["return"] in ("pd.DataFrame", "Summary")
    }
    assert len(verbs) > 8
    assert not [name for name, verb in verbs.items() if not hasattr(verb, "__wrapped__")]
