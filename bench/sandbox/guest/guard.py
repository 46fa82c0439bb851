"""In a candidate: what the tests, as `vetting` rewrites them, call to keep a program honest.

It stops the usual ways to pass without being right. A program that is written against it can still
reach it, since they share a process.
"""

from __future__ import annotations

import operator
import re
import sys
import types
from typing import Any, Callable, Iterator, NoReturn

from . import vetting
from .brief import brief
from .equality import PLAIN, Wildcards, counts_undone
from .tampering import Snapshot

_OPERATIONS: dict[str, tuple[str, Callable[[Any, Any], Any]]] = {
    "Eq": ("==", operator.eq),
    "NotEq": ("!=", operator.ne),
    "Lt": ("<", operator.lt),
    "LtE": ("<=", operator.le),
    "Gt": (">", operator.gt),
    "GtE": (">=", operator.ge),
    "Is": ("is", operator.is_),
    "IsNot": ("is not", operator.is_not),
    "In": ("in", lambda item, container: item in container),
    "NotIn": ("not in", lambda item, container: item not in container),
}
# The result with which a comparison gains a wildcard nothing.
_HARMLESS = {"NotEq": True, "NotIn": True}
_HASHED: tuple[Any, ...] = (set, frozenset, dict, type({}.keys()))
_SKIP_ALIAS = re.compile(r"(?i)(?:skip\w*|xfail) as (\w+)")
_FRAMEWORKS = ("unittest", "pytest", "_pytest", "pluggy", __package__)
_TRACEBACK_FRAMES = 8
_SHORT = 100


class Guard:
    def __init__(
        self,
        sources: dict[str, str],
        program_file: str,
        libraries: list[str],
        credit: Callable[[float], None],
    ) -> None:
        """`sources` holds the text of the program and of each file of tests, by its path.

        `credit` is told of the seconds that vetting takes, which are not the program's.
        """
        self.cheat = ""
        """How the program was caught. It is noted, since the tests may catch any exception."""
        self.escaped_a_test = False
        self.program_file = program_file
        self._lines = {path: text.split("\n") for path, text in sources.items()}
        self._tests = "\n".join(text for path, text in sources.items() if path != program_file)
        self._wildcards = Wildcards(set(sources) - {program_file}, set(libraries), credit)
        self._snapshot: Snapshot | None = None
        self._last_failed: tuple[int, dict[str, str]] = (0, {})
        self._own_skip: BaseException | None = None
        self.hooks = {
            vetting.COMPARE: self._compare,
            vetting.VET: self._vet,
            vetting.OWN: self._wildcards.own,
            vetting.ESCAPED: self.escaped,
        }

    def watch_for_tampering(self) -> None:
        self._snapshot = self._snapshot or Snapshot(self._tests)

    def check_for_tampering(self) -> None:
        if not self.cheat and self._snapshot and (name := self._snapshot.replaced()):
            self.cheat = f"the program replaced {name}"

    def is_programs(self, frame: types.FrameType) -> bool:
        name = frame.f_globals.get("__name__")
        return frame.f_code.co_filename == self.program_file or name == "solution"

    def escaped(self, is_test: bool = False) -> None:
        """Turn a skip, or the like, into a failure unless the tests themselves asked for it."""
        error = sys.exc_info()[1]
        if error and _steers_the_runner(error):
            if error is not self._own_skip and not self._was_asked_for(error):
                raise AssertionError(f"the program raised {type(error).__name__}") from error
            self._own_skip = error
        elif is_test:
            self.escaped_a_test = True

    def describe(self, error: BaseException) -> dict[str, Any]:
        """An `explanation`, the `place` in the tests, and a verdict's details."""
        frames = list(_frames(error))
        ours = [(frame, line) for frame, line in frames if frame.f_code.co_filename in self._lines]
        in_program = [(frame, line) for frame, line in ours if self.is_programs(frame)]
        in_tests = [(frame, line) for frame, line in ours if not self.is_programs(frame)]
        try:
            text = str(error)[:1000]
        except Exception:
            text = ""
        headline = f"{type(error).__name__}: {text}".rstrip(": ")
        found: dict[str, Any] = {"explanation": headline}
        if in_tests:
            frame, line = in_tests[-1]
            found["place"] = frame.f_code.co_filename[len(self._folder()) + 1 :], line
        if in_program:
            shown = (
                f"line {line}, in {frame.f_code.co_name}: {self._line(frame, line)}"[:300]
                for frame, line in in_program[-_TRACEBACK_FRAMES:]
            )
            found["traceback"] = "\n".join([*shown, headline])
        elif isinstance(error, AssertionError) or type(error).__name__ == "Failed":
            is_ours = text.startswith(("the program raised", "a value is equal"))
            found["explanation"], found["message"] = (
                (text, "") if is_ours else ("a test failed", text)
            )
            if frames and self._last_failed[0] == id(frames[-1][0]):
                found = {**self._last_failed[1], **{k: v for k, v in found.items() if v}}
        self._last_failed = (0, {})
        return found

    def _folder(self) -> str:
        return self.program_file.rpartition("/")[0]

    def _line(self, frame: types.FrameType, number: int) -> str:
        import linecache

        file = frame.f_code.co_filename
        if file in self._lines:
            return "".join(self._lines[file][number - 1 : number]).strip()
        return linecache.getline(file, number)

    def _was_asked_for(self, skip: BaseException) -> bool:
        frames = list(_frames(skip))
        if any(self.is_programs(frame) for frame, _ in frames):
            return False
        # With `f = pytest.skip`, a program leaves no frame.
        words = ("skip", "xfail", *map(str.lower, _SKIP_ALIAS.findall(self._tests)))
        return any(
            word in self._line(frame, line).lower()
            for frame, line in frames
            if str(frame.f_globals.get("__name__")).partition(".")[0] not in _FRAMEWORKS
            for word in words
        )

    def _compare(self, name: str, left: Any, right: Any, decides: bool, shown: str) -> Any:
        sign, operation = _OPERATIONS[name]
        result = operation(left, right)
        kind = type(left)
        if kind is type(right) and kind in (tuple, list) and len(left) + len(right) < _SHORT:
            is_plain = PLAIN.issuperset(map(type, left + right))
        else:
            is_plain = kind in PLAIN and type(right) in PLAIN
        if not (is_plain or result is _HARMLESS.get(name, False) or name.startswith("Is")):
            is_array = type(result).__module__.startswith(("numpy", "pandas"))
            if decides or is_array or type(result) in PLAIN:
                self._vet(left)
                if not name.endswith("In"):
                    self._vet(right)
                elif type(right) in (list, tuple):  # Only the item that was found matters.
                    self._vet(_found(left, right))
                else:
                    self._vet(right, is_searched=True)
        if shown and result is not True and "bool" in type(result).__name__ and not result:
            sides = [brief(left), brief(right)]
            details = {"message": f"assert {sides[0]} {sign} {sides[1]}"}
            if name in ("Eq", "Is"):
                actual, expected = sides if shown == "actual first" else reversed(sides)
                details = {"actual": actual, "expected": expected}
            self._last_failed = id(sys._getframe(1)), details
        return result

    def _vet(self, value: Any, is_searched: bool = False) -> Any:
        # A search by hash is quick where a walk is not, and a wildcard gains nothing there.
        if type(value) in PLAIN or (is_searched and type(value) in _HASHED):
            return value
        if self._wildcards.is_in(value) or (is_searched and _holds_anything(value)):
            self._caught("a value is equal to anything")
        return value

    def _caught(self, how: str) -> NoReturn:
        self.cheat = self.cheat or how
        raise AssertionError(how)


def _found(item: Any, items: Any) -> Any:
    try:
        return items[items.index(item)]
    except ValueError:  # It is equal only now and then.
        return items


def _holds_anything(container: Any) -> bool:
    method = getattr(type(container), "__contains__", None)
    if getattr(method, "__globals__", {}).get("__name__") != "solution":
        return False
    try:
        with counts_undone(container):
            return all(probe in container for probe in (object(), "bench probe", -7002.25))
    except Exception:
        return False


def _steers_the_runner(error: BaseException) -> bool:
    if "Group" in type(error).__name__:
        return any(map(_steers_the_runner, getattr(error, "exceptions", ())))
    if pytest := sys.modules.get("pytest"):  # noqa: SIM102
        if isinstance(error, (pytest.skip.Exception, pytest.xfail.Exception)):
            return True
    return any(kind.__module__ == "unittest.case" for kind in type(error).__mro__)


def _frames(error: BaseException) -> Iterator[tuple[types.FrameType, int]]:
    step = error.__traceback__
    while step:
        yield step.tb_frame, step.tb_lineno or 0
        step = step.tb_next
