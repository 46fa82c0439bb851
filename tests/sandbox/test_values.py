import json
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PureWindowsPath
from random import Random
from uuid import UUID

import numpy as np
import pytest

from bench.core.records import Outcome
from bench.sandbox.guest import batch, literals, values, wire
from tests.support.jobs import job

HANDLE = object()


def crossed(value):
    text = wire.take_message(bytearray(wire.pack(values.encode(value, lambda _: 0))))
    return values.decoder(lambda _: HANDLE)(text)


def scalar(random):
    return random.choice(
        [
            *(None, True, False, float("inf"), -0.0, b"\0\xff", range(1, 9, 2)),
            random.randint(-9, 9),
            random.getrandbits(random.choice([62, 63, 64, 3000])) * random.choice([1, -1]),
            random.uniform(-1, 1) * 10 ** random.randint(-300, 300),
            "".join(random.choices('a"\\\n\0é\ud800😀{', k=3)),
            complex(random.random(), -1),
            Fraction(random.randint(1, 9), 7),
            Decimal("1.50"),
            *(date(2020, 1, 2), datetime(2020, 1, 2, 3, tzinfo=UTC), time(1, 2), timedelta(-1, 5)),
            *(Path("a/b"), PureWindowsPath("c:/a"), UUID(int=7)),
        ]
    )


def anything(random, depth=3):
    if not depth or random.random() < 0.2:
        return scalar(random)
    size = random.randrange(4)
    kind = random.choice([list, tuple, deque, set, frozenset, dict, OrderedDict, Counter])
    if kind in (set, frozenset, Counter):
        return kind([scalar(random)] * size)
    items = [anything(random, depth - 1) for _ in range(size)]
    return kind({scalar(random): item for item in items} if issubclass(kind, dict) else items)


def test_plain_values_cross_with_their_types():
    random = Random(1)
    for _ in range(1000):
        value = anything(random)
        copy = crossed(value)
        assert (copy, repr(copy)) == (value, repr(value))
        assert values.canonical(copy) == values.canonical(value)


@pytest.mark.parametrize("view", [dict.keys, dict.items])
def test_a_view_of_a_dict_crosses(view):
    value = view({1: [2], (3,): 4})
    assert (crossed(value), repr(crossed(value))) == (value, repr(value))


@pytest.mark.parametrize(
    ("value", "arrives"),
    [
        (defaultdict(list, a=[1]), {"a": [1]}),
        (namedtuple("Point", "x y")(1, 2), (1, 2)),
        (type("Buffer", (bytearray,), {})(b"a"), bytearray(b"a")),
        (np.int64(3), 3),
        (np.float32(0.5), 0.5),
        (np.True_, True),
        ({"handle": [0, "x"]}, {"handle": [0, "x"]}),
        ([iter([1])], [HANDLE]),
        (type("Anything", (str,), {"__eq__": lambda *_: True})("a"), "a"),
    ],
)
def test_other_values_cross_as_their_base_type_or_a_handle(value, arrives):
    assert repr(crossed(value)) == repr(arrives)


def test_an_integer_too_long_to_print_crosses():
    assert crossed([10**5000]) == [10**5000]


@pytest.mark.parametrize(
    "forged",
    [
        {"Fraction": ["1e999999999"]},
        {"Fraction": [{"Decimal": "1e999999999"}]},
        *({tag: {"range": [0, 3, 1]}} for tag in ("tuple", "set", "deque", "keys")),
        *({tag: [{"range": [0, 2, 1]}]} for tag in ("dict", "Counter", "OrderedDict", "items")),
        {"named": [["a"], {"range": [0, 3, 1]}]},
    ],
    ids=str,
)
def test_a_few_forged_bytes_cannot_stand_for_a_huge_value(forged):
    with pytest.raises(TypeError):
        values.decoder(str)(json.dumps(forged))


@pytest.mark.parametrize("text", ["[" * 100_000, "-" * 3000 + "1", "-" * 100_000 + "1"], ids=len)
def test_a_case_that_is_nested_too_deeply_is_named(text):
    with pytest.raises(ValueError, match="nested too deeply"):
        literals.read(text)


def test_numbers_too_long_to_print_can_vote():
    huge = 10**5000
    results = [Fraction(huge, 3), Fraction(2 * huge, 6), Fraction(huge, 7), range(huge)]
    assert len(set(map(values.canonical, results))) == 3


def test_an_earlier_result_that_holds_objects_does_not_hide_a_timeout(sandbox):
    program = """
        from collections import OrderedDict
        def f(x):
            while x: pass
            return OrderedDict(a=object())
    """
    verdict = sandbox.run(job(program, "f(0)\nf(1)", cpu_seconds=0.1))
    assert (verdict.outcome, verdict.details["input"]) == (Outcome.TIMEOUT, "f(1)")


def test_equal_results_vote_together():
    assert values.canonical([0.1 + 0.2, 1.0, {1, 2}]) == values.canonical([0.3, 1, {2, 1}])
    assert values.canonical([1]) != values.canonical((1,))


def test_a_large_result_is_told_by_its_digest():
    numbers = list(range(5000))
    others = [numbers, [*numbers[:-1], 0], tuple(numbers), numbers[:-1]]
    assert batch.summarise(numbers) == batch.summarise(list(numbers))
    assert len({batch.summarise(value) for value in others}) == len(others)
