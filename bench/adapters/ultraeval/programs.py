"""The sandbox job of `function_execution`, for a row of HumanEval or of MBPP."""

from bench.benchmarks.mbpp import read_tests
from bench.core.records import Json
from bench.core.sandbox import PythonTests


def job(row: Json, code: str, cpu_seconds: float) -> PythonTests:
    if "test_list" not in row:
        return PythonTests(
            program=row["prompt"] + code,
            setup=row["prompt"],
            tests=f"{row['test']}\ncheck({row['entry_point']})\n",
            names=(row["entry_point"],),
            cpu_seconds=cpu_seconds,
        )
    _, suite = read_tests(row)
    return PythonTests(program=code, tests=suite.tests, names=suite.names, cpu_seconds=cpu_seconds)
