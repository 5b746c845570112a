import pytest

import anofa
from anofa.datasets import load


@pytest.fixture
def incubation():
    return anofa.anopa("s ~ task", load("incubation"), trials="n").fit()


@pytest.fixture
def mixed():
    return load("simulated_mixed")
