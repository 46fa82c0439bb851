"""Answers that a reply hedges, or takes back. The replies are model-written."""

from fractions import Fraction

import pytest

from bench.reading.choices import extract_choice
from bench.reading.numbers import as_number, extract_number

CITIES = ["Lima", "Paris", "Rome", "Oslo"]


def assert_reads_the_second(form):
    assert extract_choice(form.format("A", "C"), CITIES) == "C"
    assert extract_choice(form.format("(D)", "(A)"), CITIES) == "A"
    assert extract_number(form.format(20, 18)) == "18"


@pytest.mark.parametrize(
    "form",
    [
        "The answer is {}. Wait, actually it's {}.",
        "The answer is {}... no wait, {}.",
        "Answer: {}\n\nWait, that's wrong. It should be {}.",
        "Answer: {}\n\nCorrection: {}",
        "Answer: {}. Sorry, I meant {}.",
        "Answer: ~~{}~~ {}",
        "The answer is {}. On second thought, I'll change my answer to {}.",
        "The answer could be {}, but it is {}.",
        "Die Antwort ist {}. Moment, nein, es ist {}.",
        "La respuesta es {}. Espera, en realidad es {}.",
        "La réponse est {}. Non, en fait c'est {}.",
        "Ответ: {}. Стоп, нет, это {}.",
        "答案是{}。等等，不对，应该是{}。",
        "答えは{}です。いや、{}です。",
    ],
)
def test_a_revision_replaces_the_answer(form):
    assert_reads_the_second(form)


@pytest.mark.parametrize(
    "afterthought",
    [
        "Wait, is it {}? No.",
        "Wait, not {}.",
        "Wait, it is not {}.",
        "Wait, maybe it is {}.",
        "Actually, if we meant Peru, it is {}.",
        "Actually, it is {} that lies in Peru.",
        "Let me reconsider:\n{}. That lies in Peru.",
        "Some might say the answer is {}, but that is wrong.",
        "A tempting answer is {}.",
        "The answer could be {} in Peru.",
    ],
)
def test_an_afterthought_does_not(afterthought):
    assert_reads_the_second("The answer is {1}. " + afterthought.replace("{}", "{0}"))


@pytest.mark.parametrize(
    "reply",
    [
        *("The answer is likely B.", "The answer seems to be B.", "The answer might be B."),
        *("My best guess is B.", "I'd say B.", "I'm going with B.", "Je dirais B."),
        "No option is exact, but B comes closest.",
        "Die Antwort ist wahrscheinlich B.",
        "I first thought the answer is A, but on reflection B is correct.",
        "The answer is A. Hmm, let me reconsider. Option B is correct.",
    ],
)
def test_a_hedged_choice_counts(reply):
    assert extract_choice(reply, CITIES) == "B"


@pytest.mark.parametrize(
    "form",
    [
        *("The answer is {} or maybe {}.", "The answer is {}, or possibly {}."),
        *("The answer is {} (or {}).", "The answer is either {} or {}."),
        *("The answer is between {} and {}.", "The answer may be {} or {}."),
        *("Antwort: {} oder vielleicht {}", "答案是{}或者是{}。"),
    ],
)
def test_two_answers_are_none(form):
    assert extract_choice(form.format("B", "C"), CITIES) == ""
    assert extract_number(form.format(18, 20)) == ""


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        ("The answer is 1/2 or 0.5.", "1/2"),
        ("The answer is 0.5, or 50%.", "1/2"),
        ("The answer is 18 (or 1.5 dozen).", "18"),
        ("This comes to $30 + $160 or $190", "190"),
        ("The answer might be 20.\nLet me compute: 9 * 2 = 18.", "18"),
        ("The answer is 18. Wait, 18 / 2 = 9. Yes.", "18"),
        ("The answer is more than 18.", None),
    ],
)
def test_a_second_number_need_not_be_a_second_answer(reply, value):
    assert as_number(extract_number(reply)) == (value and Fraction(value))
