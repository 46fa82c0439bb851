"""Runs a module's tests with unittest, its plain test functions and classes among them."""

from __future__ import annotations

import inspect
import types
import unittest
from functools import partial
from typing import Any, Callable, Container, Iterator

Report = Callable[[str, str, "BaseException | str"], None]


def run(
    module: types.ModuleType,
    avoided: Container[object],
    plan: Callable[[list[str]], None],
    start: Callable[[str], None],
    report: Report,
) -> None:
    tests = dict(_tests_in(module))
    if load_tests := getattr(module, "load_tests", None):
        known = {id(test): name for name, test in tests.items()}
        loaded = load_tests(unittest.TestLoader(), unittest.TestSuite(tests.values()), None)
        tests = {
            known.get(id(test), f"{test.id()}[{number}]"): test
            for number, test in enumerate(_flattened(loaded))
        }
    plan(list(tests))
    names = {id(test): name for name, test in tests.items()}
    wanted = [test for name, test in tests.items() if name not in avoided]
    unittest.TestSuite(wanted).run(_Result(names, start, report))


def finish_call(result: Any) -> None:
    """A test function may be a coroutine, and may return its verdict."""
    if inspect.iscoroutine(result):
        import asyncio

        result = asyncio.run(result)
    if result is False:
        raise AssertionError("the test returned False")


def _tests_in(module: types.ModuleType) -> Iterator[tuple[str, unittest.TestCase]]:
    for name, value in list(vars(module).items()):
        is_own = getattr(value, "__module__", None) == module.__name__
        if not (isinstance(value, (type, types.FunctionType)) and is_own):
            continue
        if not getattr(value, "__test__", True):
            continue
        if not isinstance(value, type):
            if name.startswith("test"):
                yield name, unittest.FunctionTestCase(partial(_call, value))
        elif issubclass(value, unittest.TestCase):
            methods = unittest.defaultTestLoader.getTestCaseNames(value)
            if not methods and hasattr(value, "runTest"):
                methods = ["runTest"]
            for method in methods:
                yield f"{name}::{method}", value(method)
        elif name.startswith("Test"):
            for method in filter(lambda method: method.startswith("test"), dir(value)):
                yield (
                    f"{name}::{method}",
                    unittest.FunctionTestCase(partial(_call_on, value, method)),
                )


def _flattened(suite: Any) -> list[unittest.TestCase]:
    if isinstance(suite, unittest.TestCase):
        return [suite]
    return [test for part in suite for test in _flattened(part)]


def _call(function: Callable[[], object]) -> None:
    finish_call(function())


def _call_on(owner: type, name: str) -> None:
    instance = owner()
    test = getattr(instance, name)

    def run_hook(hook: Any) -> None:
        if not hook:
            return
        if inspect.signature(hook).parameters:
            hook(test)
        else:
            hook()

    run_hook(getattr(instance, "setup_method", None))
    try:
        finish_call(test())
    finally:
        run_hook(getattr(instance, "teardown_method", None))


class _Result(unittest.TestResult):
    def __init__(self, names: dict[int, str], start: Callable[[str], None], report: Report):
        super().__init__()
        self._names, self._start, self._send = names, start, report

    def _report(self, test: Any, status: str, error: BaseException | str = "") -> None:
        test = getattr(test, "test_case", test)  # A subtest's.
        if id(test) in self._names:
            self._send(self._names[id(test)], status, error)
            return
        # It stands for the set-up of a class or module, as in "setUpClass (tests.Name)".
        owner = str(test).rstrip(")").partition(".")[2]
        names = [
            name for name in self._names.values() if not owner or name.startswith(f"{owner}::")
        ]
        for name in names or [str(test)]:
            self._send(name, status, error)

    def startTest(self, test: unittest.TestCase) -> None:
        self._start(self._names[id(test)])

    def addSuccess(self, test: unittest.TestCase) -> None:
        self._report(test, "passed")

    def addFailure(self, test: unittest.TestCase, err: Any) -> None:
        self._report(test, "failed", err[1])

    addError = addFailure

    def addSubTest(self, test: unittest.TestCase, subtest: unittest.TestCase, err: Any) -> None:
        if err:
            self._report(test, "failed", err[1])

    def addSkip(self, test: unittest.TestCase, reason: str) -> None:
        self._report(test, "skipped", reason)

    def addExpectedFailure(self, test: unittest.TestCase, err: Any) -> None:
        self._report(test, "xfailed")

    def addUnexpectedSuccess(self, test: unittest.TestCase) -> None:
        self._report(test, "failed", AssertionError("it was expected to fail"))
