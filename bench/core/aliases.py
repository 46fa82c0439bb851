"""Other tools' names for the built-in benchmarks."""

from collections.abc import Collection
from typing import NamedTuple


class Alias(NamedTuple):
    benchmark: str
    subset: str | None = None
    """For a name that stands for one subset."""


ALIASES = {
    "bigcodebench_hard": Alias("bigcodebench", "hard"),
    "gpqa": Alias("gpqa_diamond"),
    "humanevalplus": Alias("humaneval_plus"),
    "live_code_bench": Alias("livecodebench"),
    "mbppplus": Alias("mbpp_plus"),
    "multiple_humaneval": Alias("multipl_e"),
    "simple_qa": Alias("simpleqa"),
    "swe_bench_lite": Alias("swe_bench", "lite"),
    "swe_bench_verified": Alias("swe_bench", "verified"),
}


def meaning(name: str, benchmarks: Collection[str]) -> Alias:
    """What `name` stands for in a run of `benchmarks`: itself, unless it is an alias of one."""
    alias = ALIASES.get(name)
    if alias and name not in benchmarks and alias.benchmark in benchmarks:
        return alias
    return Alias(name)
