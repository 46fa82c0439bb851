"""The sandbox job of `function_execution`, for a row of HumanEval or of MBPP."""

from bench.core.records import Json
from bench.core.sandbox import PythonTests
from bench.scorers.mbpp_tests import read_mbpp_tests


def job(row: Json, code: str, cpu_seconds: float) -> PythonTests:
    if "test_list" not in row:
        return PythonTests(
            program=row["prompt"] + code,
            setup=row["prompt"],
            tests=f"{row['test']}\ncheck({row['entry_point']})\n",
            names=(row["entry_point"],),
            cpu_seconds=cpu_seconds,
        )
    _, suite = read_mbpp_tests(row)
    return PythonTests(program=code, tests=suite.tests, names=suite.names, cpu_seconds=cpu_seconds)
