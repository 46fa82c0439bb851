"""What the tests hold in place of an object that stays in the candidate."""

from __future__ import annotations

import pickle
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn

from .candidate import kept
from .errors import ProgramError
from .values import Opaque

if TYPE_CHECKING:
    from typing import Callable, Container, Protocol

    class Remote(Protocol):
        """What a handle uses of `remote.Remote`, which imports this module."""

        @property
        def names(self) -> Container[str]: ...

        @property
        def perform(self) -> Callable[..., Any]: ...


class Handle(Opaque):
    """An object that stays in the candidate. It can be called and read, and it equals nothing.

    It has no comparisons or arithmetic, since the program would choose their results.
    """

    _remote: Remote
    _number: int

    def __init__(self, remote: Remote, number: int, label: str) -> None:
        vars(self).update(_remote=remote, _number=number, _label=label[:100])

    def __reduce__(self) -> tuple[Any, ...]:
        return kept, (self._number,)

    def __deepcopy__(self, memo: object) -> Handle:
        return self

    def __repr__(self) -> Any:
        return self._remote.perform("repr", self)

    def __eq__(self, other: object) -> bool:
        return False

    def __hash__(self) -> int:
        return self._number

    def __call__(self, *args: object, **keywords: object) -> Any:
        return self._remote.perform("call", self, args, keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Libraries probe for protocols such as __array_interface__.
            raise AttributeError(name)
        return self._remote.perform("getattr", self, name)

    def __setattr__(self, name: str, value: object) -> None:
        self._remote.perform("setattr", self, name, value)

    def __getitem__(self, key: object) -> Any:
        return self._remote.perform("getitem", self, key)

    def __setitem__(self, key: object, value: object) -> None:
        self._remote.perform("setitem", self, key, value)

    def __delitem__(self, key: object) -> None:
        self._remote.perform("delitem", self, key)

    def __delattr__(self, name: str) -> None:
        self._remote.perform("delattr", self, name)

    def __contains__(self, item: object) -> bool:
        # Only a class that the tests asked for has a say. Any other could claim to hold anything.
        if self._label in self._remote.names:
            answer = self._remote.perform("contains", self, item)
            if answer is not None:
                return answer is True
        return any(element == item for element in self)

    def __enter__(self) -> Any:
        return self._remote.perform("enter", self)

    def __exit__(self, kind: object, error: Any, traceback: TracebackType | None) -> bool:
        # A failed assertion's message may hold the expected value.
        told = AssertionError() if isinstance(error, AssertionError) else error
        try:
            pickle.dumps(told)
        except Exception:
            told = Exception(type(error).__name__)
        suppresses = self._remote.perform("leave", self, told)
        return suppresses is True and _is_deliberate(error, traceback)

    def __reversed__(self) -> Any:
        return self._remote.perform("reversed", self)

    def __iter__(self) -> Any:
        return self._remote.perform("iter", self)

    def __next__(self) -> Any:
        return self._remote.perform("next", self)

    def __len__(self) -> Any:
        return self._remote.perform("len", self)

    def __bool__(self) -> Any:
        return self._remote.perform("bool", self)

    def __int__(self) -> Any:
        return self._remote.perform("int", self)

    def __float__(self) -> Any:
        return self._remote.perform("float", self)

    def __str__(self) -> Any:
        return self._remote.perform("str", self)


def _is_deliberate(error: object, traceback: TracebackType | None) -> bool:
    """Whether the tests raised it right in the `with` block. No failure may be suppressed."""
    from opcode import opname

    if not traceback or traceback.tb_next or isinstance(error, (AssertionError, ProgramError)):
        return False
    return opname[traceback.tb_frame.f_code.co_code[traceback.tb_lasti]] == "RAISE_VARARGS"


class Coroutine(Handle):
    """Runs to its end, in the candidate, as soon as it is awaited."""

    def __await__(self) -> Any:
        yield from ()
        return self._remote.perform("wait", self)

    def __next__(self) -> NoReturn:
        self.send(None)

    def send(self, value: object) -> NoReturn:
        raise StopIteration(self._remote.perform("wait", self))

    def throw(self, error: BaseException, *_: object) -> NoReturn:
        raise error

    def close(self) -> None:
        self.__getattr__("close")()
