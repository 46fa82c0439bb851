"""Stand-ins through which tests use a candidate's functions and objects."""

from __future__ import annotations

import contextlib
import copyreg
import io
import marshal
import pickle
from collections import deque
from functools import lru_cache
from operator import methodcaller
from types import CodeType
from typing import Any, Iterator

from . import errors, plain, values
from .brief import brief
from .candidate import PROGRAM_FILE, kept
from .handles import Handle
from .watch import UNREADABLE, Candidate

# The tests may hand a result back to the program.
copyreg.pickle(values.KEYS, lambda view: (methodcaller("keys"), (dict.fromkeys(view),)))
copyreg.pickle(values.ITEMS, lambda view: (methodcaller("items"), (dict(view),)))


class NeedsOneProcess(BaseException):
    """The split could change what the tests see. Not an Exception, which they might catch."""


class Remote:
    """Performs operations in the candidate, and keeps a record of what came back."""

    def __init__(self, candidate: Candidate, remember: bool = True, plain_only: bool = False):
        """With `plain_only`, anything but a plain call on plain data raises NeedsOneProcess."""
        self.last_result: object = None
        self.behaviour: list[str] = []
        self.decode = values.decoder(lambda kept: Handle(self.perform, int(kept[0]), str(kept[1])))
        self._candidate = candidate
        self._remember = remember
        self._plain_only = plain_only
        self._program = ""
        # As it was sent, because the program may change its input.
        self._last_call: tuple[Handle, bytes] | None = None
        self._history: list[tuple[bytes, str]] = []
        self._to_replay: deque[tuple[bytes, str]] = deque()
        self._is_closed = False

    @contextlib.contextmanager
    def closed(self) -> Iterator[None]:
        """Meanwhile a handle describes itself, and the candidate is not asked."""
        was_closed, self._is_closed = self._is_closed, True
        try:
            yield
        finally:
            self._is_closed = was_closed

    @property
    def was_called(self) -> bool:
        return self._last_call is not None

    def rewind(self) -> None:
        """Answer from the record for as long as the same requests come again."""
        self._to_replay, self._history, self.behaviour = deque(self._history), [], []
        self._last_call = None

    def helper(self, ours: Any) -> Any:
        """The candidate's copy of a class or function of this package. Take it before `load`."""
        name = ours.__name__
        return self.load(f"from {ours.__module__} import {name}", "", [name])[name]

    def call_request(self, target: Any, *args: object) -> bytes:
        """For a call whose answers the caller reads itself, and hands to `interpret`."""
        if not isinstance(target, Handle):
            self._candidate.end("failed", UNREADABLE)
        return pickle.dumps(("call", target._number, args, {}))

    def load(
        self, prelude: str, program: str, names: list[str], files: dict[str, str] | None = None
    ) -> dict[str, object]:
        """Run the program, and return those of `names` that it defines."""
        self._program = program
        # Compiling runs none of the code, and costs less here than in a fresh fork.
        sources = ((prelude, "<prompt>"), (program, PROGRAM_FILE))
        compiled = [marshal.dumps(compile_source(*source)) for source in sources if source[0]]
        defined = self._exchange("load", pickle.dumps(("load", None, compiled, names, files)))[0]
        self._history.clear()
        if type(defined) is not dict:
            self._candidate.end("failed", UNREADABLE)
        for name, value in defined.items():
            if isinstance(value, Handle):
                vars(value)["_label"] = str(name)
        return {name: defined[name] for name in names if name in defined}

    def perform(self, operation: str, target: Handle, *operands: Any) -> Any:
        if self._is_closed:
            return target._describe()
        if self._plain_only:
            if operation != "call" or plain.mutable_parts(operands) is None:
                raise NeedsOneProcess
            request = pickle.dumps(("plain_call", target._number, pickle.dumps(operands)))
        else:
            try:
                request = pickle.dumps((operation, target._number, *operands))
            except (MemoryError, RecursionError):
                raise  # The program can bring these about with a result.
            except Exception:
                raise NeedsOneProcess from None
        if operation == "call":
            self._last_call = target, request
        result, changed_arguments = self._exchange(operation, request)
        if operation == "call":
            if type(changed_arguments) is list:
                self._copy_changes((*operands[0], *operands[1].values()), changed_arguments)
            self.last_result = result
        if self._remember:
            # A function that returns nothing shows its behaviour in what it does to its arguments.
            self.behaviour.append(values.canonical(changed_arguments if result is None else result))
        return result

    def describe_last_call(self) -> dict[str, str]:
        if self._last_call is None:
            return {}
        target, request = self._last_call
        operands = _RequestReader(io.BytesIO(request)).load()[2:]
        args, keywords = pickle.loads(operands[0]) if self._plain_only else operands
        shown = [*map(brief, args), *(f"{key}={brief(value)}" for key, value in keywords.items())]
        with self.closed():  # A Counter's repr would ask for that of each handle in it.
            actual = brief(self.last_result)
        return {"input": f"{target._label}({', '.join(shown)})", "actual": actual}

    def _copy_changes(self, originals: tuple[Any, ...], changed: list[Any]) -> None:
        for original, new in zip(originals, changed):
            if isinstance(original, values.MUTABLE):
                kind = next(kind for kind in values.MUTABLE if isinstance(original, kind))
                if not isinstance(new, kind):
                    self._candidate.end("failed", UNREADABLE)
                values.refill(original, new)

    def _exchange(self, operation: str, request: bytes) -> tuple[Any, Any]:
        if self._to_replay and self._to_replay[0][0] == request:
            answer = self._to_replay.popleft()[1]
        else:
            self._to_replay.clear()
            answer = self._candidate.ask(request)
        if self._remember:
            self._history.append((request, answer))
        return self.interpret(operation, answer)

    def interpret(self, operation: str, answer: str) -> tuple[Any, Any]:
        """The result and the changed arguments; or else raises."""
        try:
            kind, *content = self.decode(answer)
            if kind == "returned":
                result, changed_arguments = content
                return result, changed_arguments
            if kind == "not_plain" and self._plain_only:
                raise NeedsOneProcess
            class_names, message, frames = content
            error = errors.rebuild(class_names, str(message), operation == "next")
            error.traceback = self._traceback(frames)
        except Exception:
            self._candidate.end("failed", UNREADABLE)
        self.behaviour.append(f"raised {type(error).__name__}")
        raise error

    def _traceback(self, frames: list[tuple[int, str]]) -> str:
        lines = dict(enumerate(self._program.split("\n"), start=1))
        shown = (f"line {n}, in {name}: {lines.get(n, '').strip()}" for n, name in frames[:20])
        return "\n".join(line[:300] for line in shown)


@lru_cache(maxsize=32)
def compile_source(source: str, file: str) -> CodeType:
    return compile(source, file, "exec", dont_inherit=True)


class _RequestReader(pickle.Unpickler):
    """Reads back one of the examiner's own requests, with `...` for each handle."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return (lambda number: ...) if found is kept else found
