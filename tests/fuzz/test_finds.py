"""Inputs on which a fuzz target once raised. Each must now keep to its target's rules."""

import json

import pytest

from tests.fuzz.target import all_targets

TARGETS = all_targets()
HANDLE = {"handle": [1, "thing"]}

FINDS = {
    "guest_answer": [
        ["returned", None, [1]],
        ["returned", None, [[], {"set": []}]],
        ["returned", None, [[], {"dict": []}, {"set": []}, {"deque": []}, "text"]],
        ["returned", {"OrderedDict": [["a", HANDLE]]}, None],
        ["returned", {"Fraction": [{"int": "f" * 5000}, 7]}, None],
    ],
    "repository_verdict": [b"start|pytest\naltered||True\n\n"],
}


@pytest.mark.parametrize(
    ("name", "find"),
    [
        pytest.param(name, find, id=f"{name}-{number}")
        for name, finds in FINDS.items()
        for number, find in enumerate(finds)
    ],
)
def test_it_stays_mended(name, find):
    TARGETS[name].run(find if isinstance(find, bytes) else json.dumps(find).encode())
