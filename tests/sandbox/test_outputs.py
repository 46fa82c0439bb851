"""How a program's output, or a function's result, is compared with the expected one."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest

from bench.sandbox.guest import literals, outputs
from bench.sandbox.guest.results import matches


def difference(expected, actual, tolerance=1e-6):
    return outputs.Comparison([expected], tolerance).difference(expected, actual)


@pytest.mark.parametrize(
    ("expected", "actual"),
    [
        ("a b\nc\n", "\n a \t b \r\nc"),
        ("a\u00a0\n", "a"),
        ("", " \n"),
        ("0.333333", "0.3333333333333333"),
        ("0.333333", "0.333334"),
        ("2.000000", "2"),
        ("0.0", "-0.0"),
        ("0.000000", "-1e-9"),
        ("1000000000.0", "1.0000005E9"),
        ("1e-07", "0.0000001"),
        (".5", "+0.5"),
        ("2\n2.5", "2.000000\n2.5"),
        ("3\n2.5", "2.9999999999999996\n2.5"),
        ("0\n2.5", "1e-12\n2.5"),
        ("nan inf", "nan inf"),
        pytest.param("1" * 400 + ".5", "1" * 399 + "2.5", id="beyond floats"),
    ],
)
def test_the_same(expected, actual):
    assert difference(expected, actual) == ""


@pytest.mark.parametrize(
    ("expected", "actual"),
    [
        ("a b", "a\nb"),
        ("a\n\nb", "a\nb"),
        ("a", "A"),
        ("1", ""),
        ("", "1"),
        ("0.333333", "0.3333341"),
        ("007", "7"),
        ("7", "007"),
        ("7", "+7"),
        ("0", "-0"),
        ("3", "3.0"),
        ("0", "1e-12"),
        ("0 0.5", "1e-3 0.5"),
        ("3", "3.0000001"),
        ("3 0.5", "3.0000001 0.5"),
        ("1000000000000000000", "1e18"),
        ("1000000000000000001 0.5", "1.0e18 0.5"),
        ("1000000000000000001 0.5", "1000000000000000000 0.5"),
        ("09.30", "9.3"),
        ("1.2.3", "1.2.30"),
        ("v1.10", "v1.1"),
        ("1.", "1"),
        ("12345678e1", "12345679e1"),
        ("0e12", "0e34"),
        ("0.5", "nan"),
        ("0.5", "inf"),
        ("inf", "1e999"),
        ("1e999", "2e999"),
        ("0.5", "1e99999999999999999999"),
        ("10.0", "1_0"),
        ("1.0", "\u0661.\u0660"),
        ("\u0661.\u0660", "1.0"),
        ("1.0", "0x1"),
        pytest.param("0.5", "9" * 1_000_000, id="a huge number"),
        pytest.param("9" * 1_000_000, "9" * 1_000_000 + ".0", id="a huge integer"),
    ],
)
def test_not_the_same(expected, actual):
    assert difference(expected, actual)


def test_the_tolerance_can_be_anything_from_zero():
    assert not difference("0.333333", "0.334", 1e-3)
    assert not difference("2.50", "2.5", 0)
    assert difference("0.1", "0.10000000000000000001", 0)
    assert difference("100", "101", 0.5)


def test_the_first_difference_is_placed():
    many = "1 2\n" * 50_000
    assert difference(many + "3 4", many + "3 5") == "line 50001: expected '4', got '5'"
    assert difference("1\n2", "1 2") == "line 1: expected the end of the line, got '2'"
    assert difference("1 2", "1") == "line 1: expected '2', got the end of the output"


def a_word_and_an_answer(draw):
    """With whether the answer is right, by exact arithmetic."""
    kind = draw.choice(["real", "integer", "text"])
    if kind == "real":
        value = Decimal(draw.randint(-(10**9), 10**9)).scaleb(-draw.randint(1, 12))
        error = draw.choice([0, 0, 1, -1, 5, -9, 10, -10, 11]) * Decimal("1e-7")
        answer = value + error * max(abs(value), 1)
        is_near = abs(Fraction(answer) - Fraction(value)) * 10**6 <= max(abs(Fraction(value)), 1)
        return f"{value:f}", format(answer, draw.choice("fe")), is_near
    number = draw.randint(0, 10 ** draw.randint(1, 30))
    word = str(number) if kind == "integer" else draw.choice(["YES", "é", f"0{number}", "1.2.3"])
    answer = draw.choice([word] * 20 + [str(number + 1), f"0{word}"])
    return word, answer, word == answer


@pytest.mark.parametrize("seed", range(4))
def test_only_the_words_and_their_lines_decide(monkeypatch, seed):
    draw = random.Random(seed)
    verdicts = set()
    for _ in range(400):
        monkeypatch.setattr(outputs, "_CHUNK_CHARACTERS", draw.randint(1, 40))
        lines = [
            [a_word_and_an_answer(draw) for _ in range(draw.randint(1, 4))]
            for _ in range(draw.randint(1, 4))
        ]
        expected, actual = (
            "".join(
                "".join(word[side] + draw.choice([" ", "  ", "\t"]) for word in line)
                + draw.choice(["\n", "\r\n"])
                for line in lines
            )
            for side in (0, 1)
        )
        wrong = [n for n, line in enumerate(lines, start=1) if not all(word[2] for word in line)]
        place = difference(expected, actual).partition(":")[0]
        assert place == (f"line {wrong[0]}" if wrong else ""), (expected, actual)
        assert difference(expected, actual + "0")
        verdicts.add(bool(wrong))
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("expected", "actual", "is_right"),
    [
        ([[1, 2]], ((1, 2),), True),
        ({"1": [0.5], "null": 2}, {1: (0.5000001,), None: 2}, True),
        ({"1": 1}, {1: 2, "1": 1}, False),
        ({1: 1}, {"1": 1}, False),
        (2.0, 2, True),
        (2, 2.0, True),
        (2, 2.0000001, False),
        (10**18 + 1, 1e18, False),
        (0.5, Fraction(1, 2) + Fraction(1, 10**9), True),
        (0.5, "0.5", False),
        (0.5, 10**400, False),
        (0.5, float("nan"), False),
        (float("inf"), 1e308, False),
        (float("nan"), float("nan"), True),
        ([1], {1}, False),
        (["a"], "a", False),
        ([1], [1, 2], False),
        ([], None, False),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_results(expected, actual, is_right):
    assert matches(expected, actual, 1e-6) is is_right


@pytest.mark.parametrize("value", ["a\n\u2028é", [None, True, 1.5], (1,), {1: {2}}, b"", 10**30])
def test_a_value_is_written_on_one_line_and_read_back(value):
    assert repr(literals.read_arguments(literals.write(value))) == repr([value])


@pytest.mark.parametrize("text", ["(inf, -inf, nan)", "{1: set()}", "[frozenset({(1, inf)})]"])
def test_plain_data_that_has_no_literal_is_read_back(text):
    assert literals.write(literals.read(text)) == text


@pytest.mark.parametrize("text", ["infinite", "print(1)", "set(1, 2)", "set(x=1)", "a.set()"])
def test_nothing_else_is_evaluated(text):
    with pytest.raises(ValueError, match="neither JSON nor"):
        literals.read(text)
