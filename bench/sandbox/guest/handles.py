"""What the tests hold in place of an object that stays in the candidate."""

from __future__ import annotations

from typing import Any, Callable

from .candidate import kept
from .values import Opaque


class Handle(Opaque):
    """An object that stays in the candidate. It can be called and read, and it equals nothing.

    It has no comparisons or arithmetic, since the program would choose their results.
    """

    _perform: Callable[..., Any]
    _number: int

    def __init__(self, perform: Callable[..., Any], number: int, label: str) -> None:
        vars(self).update(_perform=perform, _number=number, _label=label[:100])

    def __reduce__(self) -> tuple[Any, ...]:
        return kept, (self._number,)

    def __deepcopy__(self, memo: object) -> Handle:
        return self

    def __repr__(self) -> Any:
        return self._perform("repr", self)

    def __eq__(self, other: object) -> bool:
        return False

    def __hash__(self) -> int:
        return self._number

    def __call__(self, *args: object, **keywords: object) -> Any:
        return self._perform("call", self, args, keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Libraries probe for protocols such as __array_interface__.
            raise AttributeError(name)
        return self._perform("getattr", self, name)

    def __setattr__(self, name: str, value: object) -> None:
        self._perform("setattr", self, name, value)

    def __getitem__(self, key: object) -> Any:
        return self._perform("getitem", self, key)

    def __setitem__(self, key: object, value: object) -> None:
        self._perform("getattr", self, "__setitem__")(key, value)

    def __enter__(self) -> Any:
        return self._perform("getattr", self, "__enter__")()

    def __exit__(self, kind: object, *_: object) -> None:
        """The program learns nothing of a failure, and cannot suppress it."""
        told = (Exception, Exception(), None) if kind else (None, None, None)
        self._perform("getattr", self, "__exit__")(*told)

    def __iter__(self) -> Any:
        return self._perform("iter", self)

    def __next__(self) -> Any:
        return self._perform("next", self)

    def __len__(self) -> Any:
        return self._perform("len", self)

    def __bool__(self) -> Any:
        return self._perform("bool", self)

    def __int__(self) -> Any:
        return self._perform("int", self)

    def __float__(self) -> Any:
        return self._perform("float", self)

    def __str__(self) -> Any:
        return self._perform("str", self)
