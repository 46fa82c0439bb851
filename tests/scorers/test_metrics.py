import random

import pytest
import sacrebleu

from bench import RegexFilter
from bench.core.errors import InputError
from bench.scorers import filters, metrics, overlap


def sentences(count):
    draw = random.Random(3)
    for _ in range(count):
        yield [draw.choices(["ab", "b", "cat", "d", "猫"], k=draw.randint(1, 12)) for _ in "12"]


def test_bleu_and_chrf_are_sacrebleu_s():
    for ours, gold in sentences(200):
        text, reference = " ".join(ours), " ".join(gold)
        bleu = sacrebleu.sentence_bleu(text, [reference], tokenize="none").score
        assert 100 * overlap.bleu(ours, gold) == pytest.approx(bleu)
        chrf = sacrebleu.sentence_chrf(text, [reference]).score
        assert 100 * overlap.chrf(text, reference) == pytest.approx(chrf)


def test_rouge_l_finds_the_longest_common_subsequence():
    for ours, gold in sentences(200):
        row = [0] * (len(gold) + 1)
        for word in ours:
            above = row[:]
            for i, other in enumerate(gold):
                row[i + 1] = above[i] + 1 if word == other else max(above[i + 1], row[i])
        assert overlap.rouge_l(ours, gold) == (row[-1] / len(gold), row[-1] / len(ours))


@pytest.mark.parametrize(
    ("metric", "answer", "gold", "expected"),
    [
        ("acc", " PARIS ", "Paris", 1),
        ("acc", "", "", 0),
        ("exact_match", "**Paris.**", "paris", 1),
        ("exact_match", "北京。", "北京", 1),
        ("exact_match", "C", "C#", 0),
        ("exact_match", "7", "007", 0),
        ("exact_match", "5", "-5", 0),
        ("exact_match", "102", "10²", 0),
        ("numeric", "It costs $1,250.00", "1250", 1),
        ("numeric", "3.14", "3.1416", 0),
        ({"numeric": {"abs_tol": 0.01}}, "3.14", "3.1416", 1),
        ({"numeric": {"rel_tol": 0.01}}, "102", "100", 0),
        ("math", r"So \boxed{\frac12}", "0.5", 1),
        ({"acc": {"numeric": True}}, "1/2", "0.5", 1),
        ("f1", "the big cat", "a cat", 2 / 3),
        ("f1", "北京大学", "北京", 2 / 3),
        ("f1", "नमस्ते दुनिया", "नमस्ते", 2 / 3),
        ("f1", "-5", "5", 0),
        ("Rouge", "我爱北京", "我爱上海", 0.5),
        ("BLEU", "今天天气很好", "今天天气很好。", 1),
        ("chrf", "北京", "上海", 0),
        ("f1", "cat", ["dog", "cat"], 1),
    ],
)
def test_main_value(metric, answer, gold, expected):
    assert next(iter(metrics.measure([metric], answer, gold).values())) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("metric_list", "message"),
    [
        (["rogue"], "Did you mean 'rouge'"),
        ([], "empty"),
        ([{}], "empty"),
        ([{"f1": {"beta": 2}}], "beta"),
        ([{"numeric": {"abs_tol": "small"}}], "small"),
        ([{"acc": True}], "options"),
    ],
)
def test_bad_metrics_are_refused(metric_list, message):
    with pytest.raises(InputError, match=message):
        metrics.check(metric_list)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ({"remove_until": "|"}, " 2 | 3"),
        ({"remove_until": "absent"}, "1 | 2 | 3"),
        ({"remove_until": "|", "extract": r"\d"}, "2"),
        ({"extract": r"\d", "remove_until": "|"}, "1"),
        ({"regex": [r"(x)|(\d)", -1]}, "3"),
        ({"extract": {"regex_pattern": "x", "fallback": "?"}}, "?"),
        ({"extract": "x"}, ""),
        ({"remove_until": "|", "remove_whitespace": True}, "2 | 3"),
    ],
)
def test_filters_run_in_order(steps, expected):
    assert filters.chain(steps)("1 | 2 | 3") == expected


@pytest.mark.parametrize("steps", [{"extract": "("}, {"remove_until": ""}, {"extrakt": "x"}])
def test_bad_filters_are_refused_at_once(steps):
    with pytest.raises(InputError, match="filter"):
        filters.chain(steps)


def test_regex_filter():
    assert RegexFilter(regex_pattern=r"\d+", group_select=-1)("1 then 22") == "22"
