"""In a candidate: notices when a program replaces the functions that tests are judged by."""

from __future__ import annotations

import builtins
import operator
import re
import sys
import types
from typing import Any, Mapping

_WITH_SUBMODULES = ("unittest", "pytest", "_pytest", "pluggy", __package__)
_ALONE = ("builtins", "math", "operator", "numpy", "numpy.testing", "pandas.testing")
_PROGRAMS_MAY_REPLACE = ("print", "input", "open", "__import__")
_ABSENT = object()


class Snapshot:
    def __init__(self, tests: str) -> None:
        self._tests = tests
        self._spaces: list[tuple[Any, dict[str, Any]]] = []
        for name, module in list(sys.modules.items()):
            is_framework = name.partition(".")[0] in _WITH_SUBMODULES
            if is_framework or name in _ALONE:
                self._note(module, with_classes=is_framework)
        held = (value for _, copy in self._spaces for value in copy.values())
        self._functions = [value for value in held if type(value) is types.FunctionType]
        self._code = self._current_code()

    def _note(self, module: types.ModuleType, with_classes: bool) -> None:
        self._spaces.append((module, copy := dict(vars(module))))
        if not with_classes:
            return
        for value in copy.values():
            if isinstance(value, type) and value.__module__ == module.__name__:
                self._spaces.append((value, dict(vars(value))))

    def _current_code(self) -> list[types.CodeType]:
        return list(map(operator.attrgetter("__code__"), self._functions))

    def replaced(self) -> str:
        """The name of something that has been replaced since, or else ""."""
        for owner, before in self._spaces:
            now = vars(owner)
            if len(now) != len(before) or not all(map(operator.is_, now.values(), before.values())):
                for name in {*now, *before}:
                    if self._is_tampered_with(owner, name, before, now):
                        return f"{owner.__name__}.{name}"
        for function, old, new in zip(self._functions, self._code, self._current_code()):
            if old is not new:
                return function.__qualname__
        return ""

    def _is_tampered_with(
        self, owner: Any, name: str, before: Mapping[str, Any], now: Mapping[str, Any]
    ) -> bool:
        old, new = before.get(name, _ABSENT), now.get(name, _ABSENT)
        if old is new or name in _PROGRAMS_MAY_REPLACE:
            return False
        if old is _ABSENT:  # On a class, it may hide what is inherited.
            bases = owner.__mro__[1:] if isinstance(owner, type) else ()
            inherited = [vars(base)[name] for base in bases if name in vars(base)]
            matters = name.startswith("__unittest") or any(map(_acts, inherited))
        else:
            matters = _acts(old)
        return matters and not (_is_from_a_library(new) or self._is_set_by_the_tests(name))

    def _is_set_by_the_tests(self, name: str) -> bool:
        return bool(re.search(rf"""[.'"]{re.escape(name)}(?:['"]| *=[^=])""", self._tests))


def shadowed_built_in(shared: types.ModuleType, tests: str) -> str:
    """One that the tests call, and that a program has given a meaning of its own in their module.

    A library's function of the same name, as `from numpy import *` brings, is not the program's.
    """
    for name in vars(shared).keys() & vars(builtins).keys() - set(_PROGRAMS_MAY_REPLACE):
        if re.search(rf"(?<![\w.]){name}\(", tests):
            others = (module for module in list(sys.modules.values()) if module is not shared)
            value = vars(shared)[name]
            if not any(getattr(module, "__dict__", {}).get(name) is value for module in others):
                return name
    return ""


def _acts(value: object) -> bool:
    """Whether it is a function, a class or a property, and not a setting."""
    return callable(value) or hasattr(type(value), "__get__")


def _is_from_a_library(value: object) -> bool:
    """Some patch a test runner when they are imported."""
    if not isinstance(value, types.FunctionType):
        return False
    package = str(value.__globals__.get("__name__")).partition(".")[0]
    return "-packages/" in value.__code__.co_filename and package not in _WITH_SUBMODULES
