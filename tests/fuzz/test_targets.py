"""Runs each fuzz target on its seeds, without atheris, so that none falls behind the code."""

from importlib.util import find_spec

import pytest

from tests.fuzz.target import all_targets

TARGETS = all_targets()


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_finds_no_fault_in_its_seeds(name):
    target = TARGETS[name]
    seeds = list(target.seeds())

    assert seeds
    assert all(map(find_spec, target.covers))
    for seed in seeds:
        target.run(seed)
