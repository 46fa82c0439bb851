"""In a candidate: loads the program and its tests into one process, and reports on each test.

Every report starts with a secret, so that the examiner takes nothing else for one.
"""

from __future__ import annotations

import importlib
import linecache
import marshal
import os
import re
import sys
import types
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from os import _exit, getpid  # By name, since tests patch these in `os`.
from os.path import abspath, normpath
from typing import Any, Callable, Sequence

from . import wire
from .candidate import ANSWERS, write_files
from .guard import Guard

TESTS = "test_solution.py"
PROGRAM = "solution.py"

_FOLDER = "work"
_HOOK = re.compile(r"(?i)pytestmark|pytest_\w+|load_tests|(?:setup|teardown)_?(?:module|function)")


class Session:
    """`job` has more than the controller sent, such as `compiled`, the rewritten tests."""

    def __init__(self, job: dict[str, Any], secret: str) -> None:
        self.job = job
        self._secret, self._pid = secret.encode(), getpid()
        self._write = os.write  # pyfakefs would replace it even among this module's names.
        os.mkdir(_FOLDER)
        os.chdir(_FOLDER)
        self.folder = os.getcwd()
        texts = {**job["files"], PROGRAM: job["program"], TESTS: job["tests"]}
        # The tests are served from memory.
        write_files(
            job["files"] if job["one_module"] else {**texts, TESTS: job["importable_tests"]}
        )
        sources = {self.path(name): texts[name] for name in (PROGRAM, *job["compiled"])}
        self._sources = sources
        self._test_files = {self.path(name): name for name in job["compiled"]}
        lines = job["tests"].splitlines(keepends=True)
        linecache.cache[self.path(TESTS)] = (len(job["tests"]), None, lines, self.path(TESTS))
        self.guard = Guard(sources, self.path(PROGRAM), job["libraries"], self._credit)
        self.hooks: dict[str, object] = dict(self.guard.hooks)
        self.on_loaded: Callable[[], None] = lambda: None
        del sys.modules["solution"]  # The examiner's first request made an empty one.
        sys.meta_path.insert(0, _Finder(self, set(sources)))

    def path(self, name: str) -> str:
        return normpath(f"{self.folder}/{name}")

    def send(self, *report: object) -> None:
        if getpid() != self._pid:  # The program forked, and both halves returned.
            _exit(0)
        unsent = wire.frame(self._secret + wire.to_json(report))
        while unsent:
            unsent = unsent[self._write(ANSWERS, unsent) :]

    def _credit(self, seconds: float) -> None:
        if getpid() == self._pid:
            self.send("vetted", seconds)

    def start(self, name: str) -> None:
        self.guard.escaped_a_test = False
        self.send("start", name)

    def report(self, name: str | None, status: str, error: BaseException | str = "") -> None:
        if status == "passed" and self.guard.escaped_a_test:
            self.guard.cheat = self.guard.cheat or "a test that failed was reported as passed"
        if isinstance(error, str):
            self.send("result", name, status, error)
        else:
            self.send("failure", name, status, self.guard.describe(error))

    def import_tests(self) -> types.ModuleType:
        name = TESTS[:-3]
        if not self.job["one_module"]:
            return importlib.import_module(name)
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = self.path(TESTS)
        self.execute(module, self.path(PROGRAM))
        self.guard.check_for_shadowing(module)
        self.execute(module, self.path(TESTS))
        return module

    def execute(self, module: types.ModuleType, path: str) -> None:
        self.guard.watch_for_tampering()
        try:
            if path == self.path(PROGRAM):
                self._load_program(module)
            else:
                self._load_tests(module, path)
        except BaseException:
            self.guard.escaped()
            raise

    def _load_program(self, module: types.ModuleType) -> None:
        self.send("loading")
        if self.job["names"]:  # The tests were written to follow it in one file.
            sys.modules["__main__"] = module
        for source, file in ((self.job["prelude"], "<prompt>"), (self.job["program"], PROGRAM)):
            exec(compile(source, self.path(file), "exec", dont_inherit=True), vars(module))
        self.guard.check_for_tampering()
        self.on_loaded()

    def _load_tests(self, module: types.ModuleType, path: str) -> None:
        scope, name = vars(module), self._test_files[path]
        code = _placed(marshal.loads(self.job["compiled"][name]), path)
        scope.update(self.hooks)
        if name == TESTS:
            sys.modules["__main__"] = module
            exec(compile(self.job["setup"], "<prompt>", "exec", dont_inherit=True), scope)
            if names := self.job["names"]:
                program = sys.modules["__main__"] = importlib.import_module("solution")
                defined = vars(program)
                scope.update({name: defined[name] for name in names if name in defined})
        exec(code, scope)
        if "solution" in sys.modules and "import *" in self._sources[path]:
            self._drop_unasked(scope)

    def _drop_unasked(self, scope: dict[str, Any]) -> None:
        """`from solution import *` must not hand a runner the program's marks and fixtures."""
        tests = "\n".join(self._sources[path] for path in self._test_files)
        for name, value in list(vars(sys.modules["solution"]).items()):
            if name in scope and scope[name] is value and _steers_a_runner(name, value):  # noqa: SIM102
                if name == "pytestmark" or not re.search(rf"\b{name}\b", tests):
                    del scope[name]


def _steers_a_runner(name: str, value: object) -> bool:
    """Older releases of pytest mark a fixture by an attribute, and newer ones by its type."""
    marks = vars(value) if isinstance(value, types.FunctionType) else [str(type(value).__module__)]
    return bool(_HOOK.fullmatch(name)) or any(mark.startswith("_pytest") for mark in marks)


def _placed(code: types.CodeType, path: str) -> types.CodeType:
    parts = (_placed(c, path) if isinstance(c, types.CodeType) else c for c in code.co_consts)
    return code.replace(co_filename=path, co_consts=tuple(parts))


class _Loader(SourceFileLoader):
    session: Session

    def exec_module(self, module: types.ModuleType) -> None:
        self.session.execute(module, self.path)


class _Finder:
    def __init__(self, session: Session, paths: set[str]) -> None:
        self._session, self._paths = session, paths
        self._names = {part.partition(".")[0] for path in paths for part in path.split("/")[-2:]}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.rpartition(".")[2] in self._names else None
        if not (spec and spec.origin and abspath(spec.origin) in self._paths):
            return None
        spec.loader = loader = _Loader(name, abspath(spec.origin))
        loader.session = self._session
        return spec
