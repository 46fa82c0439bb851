import random

import pytest

from bench.adapters.ultraeval.metrics import LOSS_METRICS, TEXT_METRICS
from bench.adapters.ultraeval.postprocess import POSTPROCESSORS

CASES = [
    ("general_torch", " As it is\n", " As it is\n"),
    ("exact_match_post", "So the answer is The Hague, NL.\nMore", "hague"),
    ("exact_match_post", "答案是北京。", "北京"),
    ("until_return_post", "\n one \ntwo", "one"),
    ("bbh_post", "Think.\nSo the answer is (B).\n\nQ: the answer is (C)", "(B)"),
    ("arithmetic_post", "1 + 1 = 2 = 4/2 ", "4/2"),
    ("theoremqa_post", "The answer is 3.5. The answer is 4", "3.5"),
    ("gsm8k_post", "5 = 6\n#### 1,200.", "1200"),
    ("gsm8k_post", "x = <<2*4=8>>$8. So x = 9", "8"),
    ("gsm8k_post", "x = 1,000 eggs", "1000"),
    ("gsm8k_post", "Of 3 we eat 12 apples", "12"),
    ("gsm8k_post", "No idea", ""),
    ("common_math_post", r"x = \left(\dfrac12, \sqrt3\right)", r"(\frac{1}{2},\sqrt{3})"),
    ("common_math_post", r".5\text{ cm}", r"\frac{1}{2}"),
    ("common_math_post", "3/4", r"\frac{3}{4}"),
    ("math_post", r"First $2$. Therefore it is $\boxed{\frac{a}{3}}$. Done", r"\frac{a}{3}"),
    ("math_post", "Work.\nThe final answer is $1.25$.", "1.25"),
    ("math_post", "The final answer is 1,000 square feet.", "1000"),
    ("agieval_cloze_post", r"\boxed{1} or \boxed{y=\frac{2}{3}}", r"\frac{2}{3}"),
    ("agieval_cloze_post", "From $a$ we get $b=7$", "7"),
    ("agieval_cloze_post", "so y = 9.", "9"),
    ("agieval_cloze_post", "共有3或12个", "12"),
    ("agieval_single_answer_post", "Not B. The answer is (D)", "D"),
    ("agieval_single_answer_post", "Answer: C", "C"),
    ("agieval_multiple_answer_post", "(A) and CD", "ACD"),
    ("hellaswag_post", "Best is option C: they sit", "C: they sit"),
    ("gaokao_single_choice_post", "A不对，选C", "C"),
    ("gaokao_multi_choice_post", "【答案】A、D，这就是本题的全部正确的选项", "AD"),
    ("gaokao_multi_choice_post", "A是错的，所以本题应该选择的是 B C", "BC"),
    ("gaokao_multi_question_choice_post", "C错【答案】A【答案】: B", "AB[SEP]CAB"),
    ("gaokao_five_out_of_seven_post", "G F A B C D", "GFABC"),
    ("humaneval_post", "    if x:\n        return 1\nif True: pass", "    if x:\n        return 1"),
    (
        "humaneval_chatgpt",
        "So:\n```python\nimport re\ndef f(x):\n    return x\n```",
        "    return x",
    ),
    ("humaneval_chatgpt", "y = 1\nreturn y", "    y = 1\n    return y"),
    ("mbpp_post", "def f(): pass\n\nmore", "def f(): pass"),
    (
        "new_mbpp_post",
        'def f():\n  """Doc"""\n\n  pass\n"""Next"""',
        'def f():\n  """Doc"""\n\n  pass',
    ),
]


@pytest.mark.parametrize(("name", "reply", "answer"), CASES)
def test_a_post_processor_finds_the_answer(name, reply, answer):
    assert POSTPROCESSORS[name](reply).rstrip("\n") == answer.rstrip("\n")


def test_every_post_processor_has_a_case_and_takes_any_text():
    assert {name for name, _, _ in CASES} == POSTPROCESSORS.keys()
    chance = random.Random(0)
    pieces = [*"{}$\\=.\n A1", r"\frac", r"\sqrt", r"\boxed{", "```", "def ", "answer is", ">>"]
    for _ in range(300):
        text = "".join(chance.choices(pieces, k=chance.randrange(12)))
        assert all(isinstance(process(text), str) for process in POSTPROCESSORS.values())


ROW = {"row": {"target_scores": {"1": 1, "10": 0}}}


@pytest.mark.parametrize(
    ("kind", "answer", "reference", "options", "value"),
    [
        ("exact_match", "a b", "ab", {}, 1),
        ("exact_match", "AB", "ab", {}, 0),
        ("exact_match", "", "", {}, 0),
        ("prefix_match", " Yes, so", "Yes ", {}, 1),
        ("prefix_match", "So, Yes", "Yes", {}, 0),
        ("in_match", " PARIS ", "paris", {}, 1),
        ("in_match", "in paris", "paris", {}, 0),
        ("qa_match", "It is (A)", "(A)", ROW, 1),
        ("qa_match", "Answer: B", "(A)", ROW, 0),
        ("qa_match", "1 of them", "(A)", ROW, 1),
        ("qa_match", "10 of them", "(A)", ROW, 0),
        ("f1_score", "a b c", "b C", {}, 0.4),
        ("bleu", "One, two three.", "One , two three .", {}, 100),
        ("bleu", "a b c d", "a b c d e", {}, 77.8801),
        ("bleu", "今天天气好", "今天天气好", {"tokenizer": "zh"}, 100),
        ("chrf", "abc", "abc", {}, 100),
        ("rouge", "a b c", "a b d e", {"n_gram": "2", "index": "precision"}, 50),
        ("rouge", "天气", "天空", {"tokenizer": "char"}, 50),
        ("gaokaobench_match", "ABD", "ABCD", {}, 0.5),
        ("gaokaobench_match", "AB[SEP]CAB", "AB", {}, 1),
        ("gaokaobench_match", "A[SEP]CBA", "AB", {}, 0.5),
    ],
)
def test_a_metric_type_gives_its_value(kind, answer, reference, options, value):
    assert TEXT_METRICS[kind](answer, reference, **options) == pytest.approx(value, abs=1e-4)


def test_options_that_tie_share_the_point_and_huge_losses_do_not_underflow():
    assert LOSS_METRICS["log_prob"]([2, 2, 3], [1, 0, 0]) == 0.5
    assert LOSS_METRICS["log_prob_mc2"]([5000, 5000], [0, 1]) == 0.5
