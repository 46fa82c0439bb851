"""The examiner's stand-in for an exception that a program raised."""

from __future__ import annotations

import builtins


class ProgramError(Exception):
    """It has the name of the program's class, and derives from that one's built-in base."""

    traceback = ""

    def __init__(self, message: str) -> None:
        self.args = (message,)

    def __str__(self) -> str:
        return str(self.args[0])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Exception, self.args


def rebuild(class_names: list[str], message: str, may_stop: bool) -> ProgramError:
    found = (vars(builtins).get(name) for name in class_names if "Group" not in name)
    bases = [kind for kind in found if isinstance(kind, type) and issubclass(kind, Exception)][:1]
    # Out of anything but next(), StopIteration would quietly end all(map(f, cases)).
    if bases == [StopIteration] and not may_stop:
        bases = []
    error: ProgramError = type(class_names[0][:100], (ProgramError, *bases), {})(message[:1000])
    return error
