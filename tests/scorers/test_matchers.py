import pytest

from bench.scorers.matchers import fuzzy_match, includes, json_match, match


@pytest.mark.parametrize(
    ("rule", "reply", "reference", "value"),
    [
        (match, "Yes, it is", "Yes", 1),
        (match, " Yes", "Yes", 0),
        (match, "yes", "Yes", 0),
        (includes, "So, Yes.", "Yes", 1),
        (includes, "", "", 0),
        (fuzzy_match, "Nile!", "the river  Nile", 1),
        (fuzzy_match, "The.", "Nile", 0),
        (fuzzy_match, "a.", "A", 1),
        (fuzzy_match, "", "A", 0),
        (json_match, '{"a": [1, 2], "b": null}', '{"b":null,"a":[1.0,2]}', 1),
        (json_match, "[2, 1]", "[1, 2]", 0),
        (json_match, '{"a": 1, "b": 2}', '{"a": 1}', 0),
        (json_match, "true", "1", 0),
        (json_match, "{", "{", 0),
        pytest.param(json_match, "[" * 100_000, "[]", 0, id="deep"),
        *(
            (rule, '"caf\u00e9"', '"cafe\u0301"', 1)
            for rule in (match, includes, fuzzy_match, json_match)
        ),
    ],
)
def test_a_matcher_gives_its_verdict(rule, reply, reference, value):
    assert rule(reply, reference) == value
