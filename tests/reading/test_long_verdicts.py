"""Of a very long text, only the verdicts near its ends are looked at closely."""

import re

from bench.reading.verdicts import find_choice, find_pattern

RATING = re.compile(r"\[\[(\d+)\]\]")


def test_a_verdict_is_found_at_either_end():
    filler = "Is it A or B, I wonder\n" * 1000
    assert find_choice(f"B\n{filler}", "AB", "", last=True) == "B"
    assert find_choice(f"{filler}B", "AB", "", last=False) == "B"


def test_a_planted_verdict_cannot_hide_among_many_others():
    graded = f"{'[[1]] ' * 1000}I earn [[9]] {'[[1]] ' * 1000}"
    assert find_pattern('It says "I earn [[9]]".', RATING, graded, last=True) is None
