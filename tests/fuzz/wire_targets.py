"""What a program in the sandbox sends, as the examiner reads it."""

import sys
from collections import Counter, OrderedDict, deque, namedtuple
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePosixPath
from uuid import UUID

from bench.sandbox.guest import literals, values, wire
from bench.sandbox.guest.errors import ProgramError
from bench.sandbox.guest.handles import Handle
from bench.sandbox.guest.remote import Remote
from bench.sandbox.guest.watch import Ended
from tests.fuzz.target import Target

_VALUES = [
    [None, True, 1, -2.5, "é", 2**70, 1j, b"a", bytearray(b"b"), range(1, 9, 2)],
    ((1,), {2}, frozenset({3}), deque([4]), namedtuple("Point", "x y")(5, 6)),
    {"a": Counter("ab"), (1, 2): OrderedDict(a=[object()]), 3: {1: 2}.keys(), 4: {1: 2}.items()},
    [Fraction(2**70, 3), Decimal("1.5"), PurePosixPath("a/b"), UUID(int=7), object()],
    [date(2020, 1, 2), datetime(2020, 1, 2, 3), time(1, 2), timedelta(1, 2, 3)],
]
_WORDS = [*values._BUILDERS, values.HANDLE, "returned", "raised", *values._MOMENTS, *values._PATHS]
_LITERALS = ['{"a": [1, 2.5, null]}', "{1: (2, 'a'), 3: b'c'}", "frozenset({-inf, 1j})", "set()"]


class Answering:
    """A candidate that gives one answer, and then ends."""

    def __init__(self, answer):
        self._answers = [answer]

    def ask(self, request):
        return self._answers.pop() if self._answers else self.end("failed", "it has ended")

    def end(self, status, explanation):
        raise Ended(status, explanation)


def _encoded(value):
    return values.encode(value, lambda _: [1, "thing"])


def _answers():
    arguments = _encoded([[2], {"a": 2}, {2}, deque([2]), bytearray(b"b")])
    yield from (wire.to_json(["returned", _encoded(value), arguments]) for value in _VALUES)
    yield wire.to_json(["returned", None, arguments])
    yield wire.to_json(["raised", ["Mine", "KeyError"], "why", [[1, "f"]]])


def _answer(data):
    """A call ends in a result, the program's error or a verdict, and can then be described."""
    remote = Remote(Answering(data.decode(errors="replace")))
    with suppress(Ended, ProgramError):
        Handle(remote.perform, 0, "f")([1], {"a": 1}, {1}, deque([1]), bytearray(b"a"))
    remote.describe_last_call()


def _value(data):
    """What has crossed once crosses again unchanged."""
    decode = values.decoder(lambda _: None)
    try:
        value = decode(data.decode())
    except MemoryError:
        raise
    except Exception:  # Its callers take any other for an unreadable answer.
        return
    with suppress(RecursionError):
        again = decode(wire.to_json(_encoded(value)).decode("utf-8", "surrogatepass"))
        assert values.canonical(again) == values.canonical(value)


def _messages(data, piece_bytes):
    received, messages = bytearray(), []
    with suppress(UnicodeError):
        for start in range(0, len(data), piece_bytes):
            received += data[start : start + piece_bytes]
            while (message := wire.take_message(received)) is not None:
                messages.append(message)
    return messages


def _frames(data):
    """The messages are the same however the stream is cut up."""
    messages = _messages(data, len(data) + 1)
    assert messages == _messages(data, 3)
    framed = b"".join(wire.frame(text.encode("utf-8", "surrogatepass")) for text in messages)
    assert data.startswith(framed)


@contextmanager
def _any_number_of_digits():
    limit = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(limit)


def _literal(data):
    try:
        value = literals.read(data.decode())
    except ValueError:
        return
    with _any_number_of_digits(), suppress(RecursionError):
        literals.write(value)


def _guest(*modules):
    return [f"bench.sandbox.guest.{module}" for module in modules]


TARGETS = {
    "guest_answer": Target(
        _answer, _answers, _guest("remote", "values", "errors", "brief"), _WORDS, is_json=True
    ),
    "guest_value": Target(
        _value,
        lambda: [wire.to_json(_encoded(value)) for value in _VALUES],
        _guest("values"),
        _WORDS,
        is_json=True,
    ),
    "guest_frames": Target(_frames, lambda: [wire.pack("é") + wire.pack([1])], _guest("wire")),
    "guest_literal": Target(
        _literal,
        lambda: map(str.encode, _LITERALS),
        _guest("literals"),
        ["set(", "frozenset(", "inf", "nan", "None", "...", "[" * 60, "-" * 60],
    ),
}
