"""The tests of a row in MBPP's layout, which UltraEval's tasks share."""

import re

from bench.core.records import Json
from bench.reading.code import top_level_names
from bench.scorers.suites import Suite, read_suite


def read_mbpp_tests(record: Json) -> tuple[str, Suite]:
    """The function that a row asks for, and its tests."""
    asserts, defined = "\n".join(record["test_list"]), top_level_names(record["code"])
    name = next((name for name in re.findall(r"(\w+) *\(", asserts) if name in defined), "")
    before = [*(record.get("test_imports") or ()), record.get("test_setup_code") or ""]
    return name, read_suite("\n".join([*before, asserts]).replace("\r\n", "\n"), name)
