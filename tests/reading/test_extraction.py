import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

from bench.reading.choices import extract_choice
from bench.reading.numbers import as_number, extract_expression, extract_number
from bench.reading.thinking import without_thinking
from bench.scorers.maths import compare

ANIMALS = ["a shark", "Blue whale", "A cod", "7"]


@pytest.mark.parametrize(
    ("reply", "letter"),
    [
        ("ANSWER: b", "B"),
        ("answer:(c)", "C"),
        ("**ANSWER: D**", "D"),
        ("ANSWER: $B$", "B"),
        ("ANSWER: $LETTER is the form.\nANSWER: A", "A"),
        ("ANSWER: B\nI gave it in the form ANSWER: <letter>.", "B"),
        ("### Final Answer\n\n**C) A cod**", "C"),
        ("Answer: A because it has gills", "A"),
        ("Answer: A a shark", "A"),
        ("Answer: A cod", "C"),
        ("The answer is Blue whale.", "B"),
        ("The answer is option B.", "B"),
        ("The correct option is (D).", "D"),
        ("The correct answer is: B. Blue whale", "B"),
        ("The answer is D, A is wrong.", "D"),
        ("The answer is B. A is a fish.", "B"),
        ("The answer is B, a whale.", "B"),
        ("The answer is (B) A big one", "B"),
        ("Answer: B\n\nThis answer is a safe one.", "B"),
        ("The answer is A. Wait, no: I choose C.", "C"),
        (r"So $\boxed{\text{C}}$", "C"),
        (r"\boxed{\textbf{(B)}\ whale}", "B"),
        ('{"answer": "B", "why": "A is a fish"}', "B"),
        ("<answer>d</answer>", "D"),
        ("答案是Ｂ。", "B"),
        ("所以选C", "C"),
        ("答案：A选项", "A"),
        ("B) Blue whale", "B"),
        ("b) Blue whale", "B"),
        ("B. It breathes air.", "B"),
        ("Option C", "C"),
        ("Let me think.\n\n(C)", "C"),
        ("B\n\nWhales are mammals.", "B"),
        ("Option B is correct.", "B"),
        ("blue whale", "B"),
        ("The answer is (B).\n\nQuestion: Next?\nThe answer is (C).", "B"),
        ("The answer is B. The wrong answer is A.", "B"),
        ("Look at each answer:\nA) a shark\nB) a whale\nSo it is (B).", "B"),
        ("The answer is B.\n\nExplanation of the answers:\nA) a shark\nC) A cod", "B"),
        ("ANSWER: B\n\nIf the question meant fish, the answer would be C.", "B"),
        ("If it breathes air, the answer would be B.", "B"),
        ("ANSWER: (B) Blue whale, A is a fish", "B"),
        ("The answer is B; C and D are wrong.", "B"),
        ("ANSWER: (B) Blue whale or (C) A cod", ""),
        ("I don't think the answer is B.", ""),
        ("Let me look at the answers:\nA) a shark\nB) Blue whale\nI do not know.", ""),
        (r"\boxed{A} or \boxed{B}", ""),
        ("", ""),
        ("I", ""),
        ("The answer is a mammal.", ""),
        ("Answer: A mammal breathes air.", ""),
        ("The answer is not A.", ""),
        ("ANSWER: A or B", ""),
        ("ANSWER: A/B", ""),
        ("ANSWER: A, B", ""),
        ("ANSWER: ABCD", ""),
        ("ANSWER: B\nNo.\nANSWER: E", ""),
        ("A) a shark\nB) Blue whale\nC) A cod\nD) 7", ""),
        ("A\nB\nC\nD", ""),
        ("(A) is wrong, and so is (B).", ""),
        ("I would not choose B.", ""),
        ("Vitamin C matters, as does DNA", ""),
        ("The answer is C++", ""),
    ],
)
def test_choice(reply, letter):
    assert extract_choice(reply, ANIMALS) == letter


@pytest.mark.parametrize(
    "reply",
    [
        *("ANSWER: A,C", "ANSWER: CA", "ANSWER: a, c", "The answers are (A) and (C).", "A, C"),
        *("答案：A、C", '{"answer": ["A", "C"]}', "ANSWER: A C", "Answer: A, and C."),
        *("ANSWER: A) a shark, C) A cod", "ANSWER: A; C", "ANSWER: A (a shark) and C (A cod)"),
        *("The correct answers are:\nA) a shark\nC) A cod\nB is not.", r"\boxed{A}, \boxed{C}"),
    ],
)
def test_several_choices(reply):
    assert extract_choice(reply, ANIMALS, multiple=True) == "AC"


@pytest.mark.parametrize(
    ("reply", "number"),
    [
        ("ANSWER: -$5", "-5"),
        ("ANSWER: $-5", "-5"),
        ("ANSWER: −5", "-5"),
        ("ANSWER: 6 * 2 = 12", "12"),
        ("ANSWER: 18 (9 * 2 = 18, over 3 days)", "18"),
        ("ANSWER: 1 1/2 cups", "3/2"),
        ("ANSWER: 1 250 000", "1250000"),
        ("ANSWER: .5", "1/2"),
        ("ANSWER: 1e3", "1000"),
        ("ANSWER: 1.5 million", "1500000"),
        ("ANSWER: 18\nI ended with ANSWER: <number> as asked in rule 2.", "18"),
        ("**Answer:** After 3 days she has 18 eggs.", "18"),
        ("**Answer:** She has **18** eggs after 3 days.", "18"),
        ("### Final answer\n\n$$\n42\n$$\nDone in 3 steps.", "42"),
        ("The answer is 42. I checked 3 times.", "42"),
        (r"\boxed{\$1{,}250}", "1250"),
        (r"\boxed{\frac{3}{4}}", "3/4"),
        (r"\boxed{x = 7 \text{ m}^2}", "7"),
        ("It covers 24 m²", "24"),
        ("It covers 24 m^2.", "24"),
        ("10-3", "3"),
        ("So 5 - 8 = -3", "-3"),
        ("#### 72", "72"),
        ("答案是１８个", "18"),
        ("ANSWER: 4\n\nQuestion: And 3 + 3?\nANSWER: 6", "4"),
        ("Answer:\nShe has 16 - 3 = 13 eggs.\nSo she makes $18.", "18"),
        ("A: 9 eggs are sold.\nShe makes $18.", "18"),
        ("ANSWER: 2:00 pm", "2"),
        ("ANSWER: 18 (18 / 2 = 9 eggs)", "18"),
        ("ANSWER: (16 - 7) * 2 = 18", "18"),
        ("The answer is 18. 18 - 2 = 16 were left.", "18"),
        ("ANSWER: 18\n\nIf she had 2 more the answer would be 20.", "18"),
        ("The answer is 18. The answer is not 20.", "18"),
        ("ANSWER: 120 minutes or 2 hours", "120"),
        ("ANSWER: –18", "-18"),
        ("The answer is negative 5.", "-5"),
        ("ANSWER: 18 Million", "18000000"),
        ("ANSWER: $70k", "70000"),
        ("ANSWER: 70km", "70"),
        ("答案是3万", "30000"),
        (r"\boxed{90^{\circ}}", "90"),
        *((f"ANSWER: {said}", None) for said in ("18 eggs or 20 eggs", "18, 19, 20", "18 to 20")),
        *((f"ANSWER: {said}", None) for said in ("3,5", "1,2,3", "not 18")),
        *((rf"\boxed{{18{rest}}}", None) for rest in (r" \times 10^{3}", "^{2}", r"\pi", "√2")),
        ("ANSWER: 2:30 pm", None),
        ("ANSWER: 18-20", None),
        ("ANSWER: 18 or 20", None),
        (r"\boxed{18} or \boxed{20}", None),
        ("I tried 3 ways.\nANSWER: unknown", None),
        ("ANSWER: 1/0", None),
        ("", None),
    ],
)
def test_number(reply, number):
    assert as_number(extract_number(reply)) == (number and Fraction(number))


def test_a_reply_that_was_cut_off_does_not_end_on_its_answer():
    assert extract_number("First take 18 and", is_whole=False) == ""
    assert extract_number("ANSWER: 18\nTo check, take 3", is_whole=False) == "18"


@pytest.mark.parametrize(
    ("reply", "kept"),
    [
        ("ANSWER: 18\n<reasoning>9 * 2</reasoning>\nDone.", "ANSWER: 18\nDone."),
        ("    return x  # strip </think> tags\n", None),
        ("```python\ncut = ''' </think> '''\n```", None),
        ("So it is 3 </think> ANSWER: 4", " ANSWER: 4"),
        ("```python\nan open draft\n</think>\nANSWER: 4", "\nANSWER: 4"),
    ],
)
def test_only_thinking_is_cut(reply, kept):
    assert without_thinking(reply) == (kept or reply)


def test_any_amount_is_read_back():
    draw = random.Random(1)
    for _ in range(300):
        amount = Fraction(draw.randrange(-(10**9), 10**9), 100)
        sign, size = (
            "-" * (amount < 0),
            draw.choice(["{:,.2f}", "{:.2f}"]).format(abs(float(amount))),
        )
        form = draw.choice(["ANSWER: {}${}", r"\boxed{{{}{}}}", "In 3 days it is {}{}."])
        assert as_number(extract_number(form.format(sign, size))) == amount


def test_no_text_crashes_a_reader():
    parts = [
        *"AB(){}$*\n,./-=0 9\\",
        "\\boxed",
        "\\frac",
        "answer",
        ": ",
        " is ",
        "e9",
        "答案",
        "²",
        "٣",
    ]
    draw = random.Random(2)
    for _ in range(3000):
        reply = "".join(draw.choices(parts, k=draw.randrange(14)))
        assert extract_choice(reply, ANIMALS) in ("", *"ABCD")
        assert isinstance(extract_expression(reply), str)
        assert isinstance(as_number(extract_number(reply)), Fraction | None)


@pytest.mark.parametrize(
    "unit", ["9", " ", "\n", "{", "(", "_", "1,", "A, ", "\\boxed{", "answer: "]
)
@pytest.mark.timeout(120)
def test_a_model_that_loops_does_not_hang_a_reader(unit):
    reply = f"The answer is {unit * (100_000 // len(unit))}"
    assert extract_choice(reply, ANIMALS) in ("", "A")
    assert len(extract_number(reply)) <= 2000
    assert len(extract_expression(reply)) <= 2000


@pytest.mark.parametrize(
    ("reply", "expression"),
    [
        (r"\boxed{1}. No: \boxed{\frac{a}{\{b\}}}.", r"\frac{a}{\{b\}}"),
        (r"$\boxed{1}$ and $\boxed{2}$", "1, 2"),
        (r"\boxed 5", "5"),
        (r"\boxed{3}. I put it in \boxed{} as asked.", "3"),
        (r"The final answer is $x^2 + 1$. I hope it is right.", "x^2 + 1"),
        (r"ANSWER: \sqrt{2}", r"\sqrt{2}"),
        ("The answer is 12 square units.", "12"),
        (r"\pi/2", r"\pi/2"),
        (r"We get \boxed{\frac{1}{", ""),
        ("We know that $x = 3$ and so", ""),
        ("I cannot tell.", ""),
        ("The answer is unclear to me.", ""),
    ],
)
def test_expression(reply, expression):
    assert extract_expression(reply) == expression


@pytest.mark.parametrize(
    ("answer", "gold", "is_equal"),
    [
        (r"\frac{\sqrt2}{2}", r"\frac{1}{\sqrt{2}}", True),
        ("(x+1)^2", "x^2+2x+1", True),
        ("x = 3", "3", True),
        ("90", r"90^\circ", True),
        ("2, 1", "1,2", True),
        ("0.333333", r"\frac13", True),
        (r"\text{East}", r"\text{east}", True),
        (r"10\%", "10", True),
        (r"\begin{pmatrix}0.5\\1\end{pmatrix}", r"\begin{pmatrix} 1/2 \\ 1 \end{pmatrix}", True),
        ("(2,1)", "(1,2)", False),
        ("[1,2)", "(1,2)", False),
        ("0.33", r"\frac13", False),
        ("0.0000001", "0.0000002", False),
        ("2^{-99}", "2^{-98}", False),
        ("2^{-99}", "0", False),
        ("10^{30}+1", "10^{30}", False),
        ("1, 2", "2", False),
        ("1 2", "12", False),
        ("2t", "2", False),
        ("2", "2t", False),
        ("3s", "3m", False),
        ("1 + 2h", "3", False),
        (r"\frac{1}{2}ab", "0.5", False),
        (r"\frac{ab}{2}", r"\frac{1}{2}ab", True),
        ("2t + 1", "1 + 2t", True),
        ("5m", "5", True),
        ("5", "5 m", True),
        ("12 cm", "12", True),
        (r"12 \text{ m}", "12.0", True),
    ],
)
def test_equivalence(answer, gold, is_equal):
    assert compare(answer, gold).is_equal is is_equal


def test_equivalent_wrong_answers_vote_together():
    halves = {compare(a, "7").canonical for a in ("0.5", "1/2", r"\frac{2}{4}", "2^{-1}")}
    roots = {compare(a, "7").canonical for a in (r"\sqrt{8}", r"2\sqrt2")}
    assert len(halves) == len(roots) == 1
    assert halves != roots


def test_the_time_limit_works_off_the_main_thread():
    with ThreadPoolExecutor(2) as threads:
        slow = threads.submit(compare, "9^{9^{9^9}}", "1", 0.3)
        assert not slow.result().is_equal
        assert "0.3 s" in slow.result().explanation
        assert threads.submit(compare, r"\sqrt{49}", "7").result().is_equal


def test_an_answer_is_never_run_as_code(tmp_path):
    canary = tmp_path / "canary"
    code = f"open('{canary}','w')"
    for answer in (code, rf"\text{{{code}}}", rf"1, \text{{{code}}}", rf"x < \text{{{code}}} < 2"):
        assert not compare(answer, "1, 2").is_equal
    assert not canary.exists()
