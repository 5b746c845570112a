"""Whatever was released stays: names, arguments and their positions, flags, and columns."""

import json

import pytest
from released.interface import RECORD, describe

RELEASED = json.loads(RECORD.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.mark.parametrize("section", ["attributes", "flags", "ancestors"])
def test_no_name_is_lost(today, section):
    lost = {
        owner: set(names) - set(today[section].get(owner, ()))
        for owner, names in RELEASED[section].items()
    }
    assert not {owner: names for owner, names in lost.items() if names}


def test_every_released_call_means_the_same(today):
    for function, released in RELEASED["signatures"].items():
        current = today["signatures"][function]
        by_position = [name for name, positional, _ in released if positional]
        now_by_position = [name for name, positional, _ in current if positional]
        assert now_by_position[: len(by_position)] == by_position, function
        defaults = {name: default for name, _, default in current}
        for name, _, default in released:
            assert name in defaults, (function, name)
            assert default in (None, defaults.pop(name)), (function, name)
        assert None not in defaults.values(), f"{function} has a new required argument"


def test_tables_keep_their_index_and_their_columns_in_order(today):
    for name, released in RELEASED["tables"].items():
        current = today["tables"][name]
        assert current["index"] == released["index"], name
        kept = [column for column in current["columns"] if column in released["columns"]]
        assert kept == released["columns"], name
