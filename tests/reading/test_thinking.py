import random

import pytest

from bench.reading import channels
from bench.reading.special_tokens import KINDS, Kind
from bench.reading.thinking import (
    ends_in_thinking,
    is_needed_to_read,
    opening_at_end,
    without_thinking,
)
from bench.reading.thinking_formats import TAGS

ANALYSIS = "<|channel|>analysis<|message|>"
NEXT = "<|end|><|start|>assistant"
FINAL = "<|channel|>final<|message|>"
CALL = '<|channel|>commentary to=functions.add <|constrain|>json<|message|>{"a": 1}<|call|>'
DRAFT = "Maybe it's A.\nThe answer is A, but"

# What stands before the thinking, between it and the answer, and after the answer.
FAMILIES = {
    "DeepSeek": ("<think>\n", "\n</think>\n\n", "<｜end▁of▁sentence｜>"),
    "Qwen": ("<think>\n", "\n</think>\n\n", "<|im_end|>\n<|endoftext|>"),
    "GLM": ("\n<think>", "</think>\n<|begin_of_box|>", "<|end_of_box|><|user|>"),
    "MiniMax M2": ("<think>\n", "\n</think>\n\n", "[e~["),
    "MiniMax M3": ("<mm:think>", "</mm:think>", ""),
    "Hunyuan A13B": ("<think>\n", "\n</think>\n<answer>\n", "\n</answer><|eos|>"),
    "Hunyuan 3": ("<think:opensource>", "</think:opensource>", "<｜hy_eos:opensource｜>"),
    "Hunyuan, with a release's code": ("<think:6124c78e>", "</think:6124c78e>", ""),
    "Pangu": ("<|think_start|>", "<|think_end|>", ""),
    "Nemotron Nano 2": ("<think>\n", "\n</think>\n", "\n<SPECIAL_12>\n"),
    "ERNIE": ("<think>\n", "\n</think>\n\n<response>\n", "\n</response>\n<|im_end|>"),
    "Granite 3.3": ("<think>", "</think><response>", "</response><|end_of_text|>"),
    "EXAONE Deep": ("<thought>\n", "\n</thought>\n\n", "[|endofturn|]"),
    "Marco-o1": ("<Thought>\n", "\n</Thought>\n<Output>\n", "\n</Output>"),
    "Magistral": ("[THINK]", "[/THINK]", "</s>"),
    "Seed-OSS": (
        "<seed:think>Hm.<seed:cot_budget_reflect>I have used 9 tokens.</seed:cot_budget_reflect>",
        "</seed:think>",
        "<seed:eos>",
    ),
    "Gemma 4": ("<|channel>thought\n", "<channel|>", "<turn|>\n<eos>"),
    "Kimi-VL": ("◁think▷", "◁/think▷", "<|im_end|>"),
    "Kimi K3": (
        "<|open|>think<|sep|>",
        "<|close|>think<|sep|><|open|>response<|sep|>",
        "<|close|>response<|sep|><|close|>message<|sep|><|end_of_msg|>",
    ),
    "Command": (
        "<|START_THINKING|>",
        "<|END_THINKING|><|START_RESPONSE|>",
        "<|END_RESPONSE|><|END_OF_TURN_TOKEN|>",
    ),
    "Apertus": ("<|inner_prefix|>", "<|inner_suffix|>", "<|assistant_end|>"),
    "Apriel": (
        "Here are my reasoning steps:\n",
        "\n[BEGIN FINAL RESPONSE]\n",
        "\n[END FINAL RESPONSE]\n<|end|>",
    ),
    "Solar Open": ("<|think|>", "<|end|><|begin|>assistant<|content|>", "<|flush|>"),
    "Sky-T1": (
        "<|begin_of_thought|>\n\n",
        "\n\n<|end_of_thought|>\n\n<|begin_of_solution|>\n\n",
        "\n\n<|end_of_solution|>",
    ),
    "LongCat": ("<longcat_think>\n", "\n</longcat_think>\n", "</longcat_s>"),
    "Inkling": (
        "<|message_model|><|content_thinking|>",
        "<|end_message|><|message_model|><|content_text|>",
        "<|end_message|><|content_model_end_sampling|>",
    ),
    "gpt-oss": (ANALYSIS, NEXT + FINAL, "<|return|>"),
    "gpt-oss without its tokens": ("analysis", "assistantfinal", ""),
    "Muse": (" to=self<|message|>", "<|eom|><|start|>assistant to=user<|message|>", "<|eot|>"),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "answer", ["B", "It's \"B\", isn't it?", "```python\ndef f():\n    return '</think>'\n```"]
)
def test_each_family_closed_opened_by_the_prompt_and_cut_off(family, answer):
    opening, between, ending = FAMILIES[family]
    for start in (opening, ""):
        reply = start + DRAFT + between + answer + ending
        assert without_thinking(reply).strip() == answer
        assert not ends_in_thinking(reply)
    assert without_thinking(opening + DRAFT).strip() == ""
    assert ends_in_thinking(opening + DRAFT)


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        ("<think>a</think><think>b</think>C", "C"),
        ("<think>a</think>B\n<think>No.</think>\nC", "B\nC"),
        ("<think>a</think>B\n<think>Or is it", "B\n"),
        ("<think>a</think>A, or\n</think>\nB", "\nB"),
        ("<think>a</think>B\n</think>", "B\n"),
        ("<think>a</think>", ""),
        ("So B <reasoning>not A</reasoning>", "So B "),
        ("x = 3 <think>not 4</think>", "x = 3 "),
        ("<think>a</think>So B <think>or maybe A", "So B "),
        ("[THINK]As (x^2)' is 2x[/THINK](x^3)' is 3x^2", "(x^3)' is 3x^2"),
        ("<think>7 // 2 is 3</think>3", "3"),
        ("<THINKING>a</think>B", "B"),
        ("I must use <think> tags. Is it A?</think>B", "B"),
        ("Is it `A`</think>`B`", "`B`"),
        ("So 7 // 2 is 3 </think> ANSWER: 3", " ANSWER: 3"),
        ('```python\ndef f():\n    """Hm\n</think>\n```python\n"""x"""\n```', None),
        ("<think>Say `</think>` and <|im_end|> next</think>B", "B"),
        ("<think>It is A<|im_end|>", ""),
        ("Budget 0.</seed:cot_budget_reflect>\n</seed:think>B", "B"),
        ("<|think|>A?<|end|>B<|end|>", "B"),
        ("Here is my thought process: A? Here is my response: B", " B"),
        ("Here's my thought process: it may be A, but", ""),
        ("<think>a</think><response>It was cut", "It was cut"),
        ("thought\nB", "B"),
        ("## Thinking\n\nA?\n\n## Final Response\n\nB", "\nB"),
        ("\ufeff<think>It may be A", "\ufeff"),
        ("<think>Use ```python\n</think>\n```\nB\n``` or ```", None),
        ('<think>Use """\n</think>\n\'"""\'', None),
        ("<think>\n# It is A </think>\nx = 1", None),
        ("<think>Should it end in `</think>`? It may be A", ""),
        (f"{ANALYSIS}Try ```\nA\n{NEXT}{FINAL}So ```\nB", "So ```\nB"),
        (f"<|start|>assistant{FINAL}B<|return|>{ANALYSIS}A", "B"),
        (f"{ANALYSIS}A{NEXT}<|channel|>commentary<|message|>Wait.{NEXT}{FINAL}B", "B"),
        (f"{ANALYSIS}A{NEXT}<|channel|>commentary<|message|>B<|end|>", "B"),
        (f"{ANALYSIS}A{NEXT}<|channel|>fin", ""),
        (f"{ANALYSIS}A{NEXT}<|channel|>analysis to=python code<|message|>1<|call|>", ""),
        ("<|channel|>final <|constrain|>json<|message|>{}", "{}"),
        (f"{FINAL}B<|end|><|start|>user<|message|>Sure?{NEXT}{FINAL}A", "B"),
        (f"{CALL}<|start|>assistant{CALL}", f"{CALL}\n{CALL}"),
        (f"<|channel|>commentary<|message|>Wait.{NEXT}{CALL}", f"Wait.\n{CALL}"),
        ("analysis of A is due.assistantfinalB", "B"),
        ("analysisA?assistantanalysis to=python codeprint(1)assistantfinalB", "B"),
        ("analysis我们需要", ""),
        ("finalThe answer is B", "The answer is B"),
    ],
)
def test_thinking_is_cut(reply, said):
    assert without_thinking(reply) == (reply.partition("</think>")[2] if said is None else said)


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        ("    return x\n\n<|endoftext|>import os", "    return x\n\n"),
        ("\n\treturn x  # the sum<|endoftext|>Hello", "\n\treturn x  # the sum"),
        ("    return x[0]</s><pad><pad>", "    return x[0]"),
        ("<s>    return x</s>", "    return x"),
        ("<pad> Paris</s>", "Paris"),
        ("<|endoftext|>B", "B"),
        ("B[PAD][PAD]", "B"),
        ("B<|reserved_special_token_7|>", "B"),
        ("B<|end▁of▁sentence|>", "B"),
        ("B<|im_end|>\n<|im_start|>user\nSure?<|im_start|>assistant\n<think>No</think>A", "B"),
        ("B<|eot_id|><|start_header_id|>assistant<|end_header_id|>\n\nA", "B"),
        ("B<｜User｜>Is it A?", "B"),
        ("B</s>[INST] Is it A?", "B"),
        ("<think>a</think><|endoftext|>The answer is A", ""),
        ("<|im_start|>user\nThe answer is A", ""),
        ("<|im_start|>assistant\nB<|im_end|>", "B"),
        ("<|start_header_id|>assistant<|end_header_id|>\n\nB<|eot_id|>", "B"),
        ("<start_of_turn>model\nB<end_of_turn>", "B"),
        ("```python\nx = '<|im_end|>'\n```<|im_end|>", "```python\nx = '<|im_end|>'\n```"),
        ("It is <s>A</s> B</s>", "It is <s>A</s> B"),
    ],
)
def test_special_tokens_go_with_what_follows_the_turn(reply, said):
    assert without_thinking(reply) == said


@pytest.mark.parametrize(
    "reply",
    [
        "analysis of the two bags gives 12",
        "analysis: 12",
        "analysis = run()\nprint(analysis)",
        "analysis_result = 1",
        "analysisResult = 1",
        "finally, 12",
        "finalScore.add(1)",
        "Here's my thought process: 3 bags of 4.\nThe answer is 12.",
        "## Thinking\nAll cats purr.\nSo the answer is yes",
        "Here is my response: B",
        "Models put it between <think> and </think> tags.",
        "<think> and </think> are tags.",
        "The <|endoftext|> token ends a text.",
        "It ends in “</think>”, or `assistantfinal`.",
        "    return re.sub(r'<think>.*?</think> *', '', text)\n",
        "    # Drop <think>...</think>\n    return text\n",
        "    # It stops at <|im_end|>\n    return text\n",
        "    return ids + [EOS]",
        "    return counts[THINK]\n",
        '    return f"{ANALYSIS}<|channel|>final<|message|>{text}<|end|>"',
        '    return re.findall("<|begin_of_box|>(.*)<|end_of_box|>", text)',
        'PROMPT = """\n<|im_start|>user\n<think>\nHm\n</think>\n<|im_end|>\n"""\n',
        "Like this:\n```\n<think>\nHm\n</think>\nHi<|im_end|>\n```\nDone.",
        '    return ["<|channel|>", "<|message|>"]',
        "<function=write>\n<parameter=text>\nEnd\n</think>\n<|im_end|>\n</parameter>\n</function>",
        "<p>Was <s>10</s></p>",
        "It was <s>10</s>",
        "<s>10</s> 12",
        '<s class="old">10</s> 12',
        "std::vector<pad> pads;",
        "main = print <| f 1 |> g",
        "<response>ok</response>",
        '<tool_call>{"text": "' + "word " * 100 + '</think></s>."}</tool_call>',
    ],
)
def test_ordinary_text_and_mentions_stay(reply):
    assert without_thinking(reply) == reply
    assert not ends_in_thinking(reply)


@pytest.mark.parametrize(
    ("before", "call", "after"),
    [
        ("", '<|python_tag|>{"name": "add"}', "<|eom_id|>"),
        ("[THINK]a[/THINK]", '[TOOL_CALLS]add[ARGS]{"a": 1}', "</s>"),
        ("", '<|tool_call|>[{"name": "add"}]<|/tool_call|>', "<|end|>"),
        ("a</think>", "<｜tool▁call▁begin｜>add<｜tool▁sep｜>{}<｜tool▁call▁end｜>", "<|EOT|>"),
        ("<think>a", "<|tool_calls_section_begin|><|tool_call_begin|>add:0", "<|im_end|>"),
        ("<|channel>thought\n<channel|>", '<|tool_call>call:f{a:<|"|>x<|"|>}<tool_call|>', ""),
        ("<|START_THINKING|>a<|END_THINKING|>", "<|START_ACTION|>[]<|END_ACTION|>", ""),
        ("", "<|open|>tools<|sep|><|close|>tools<|sep|>", "<|close|>message<|sep|>"),
        (f"{ANALYSIS}a{NEXT}", CALL, ""),
        ("", CALL, f"<|start|>functions.add to=assistant<|message|>2{NEXT}{FINAL}2"),
        (" ", "to=functions.add<|channel|>commentary json<|message|>{}<|call|>", ""),
        ("analysisAdd.", 'assistantcommentary to=functions.add json{"a": 1}', ""),
        ("analysisAdd.", 'assistant to=functions.addcommentary json{"a": 1}', ""),
        ("", 'commentary to=functions.add json{"a": 1}', ""),
    ],
)
def test_tool_calls_stay(before, call, after):
    assert without_thinking(before + call + after) == call


@pytest.mark.parametrize(
    ("reply", "plain", "marked"),
    [
        ("So <|begin_of_box|>12<|end_of_box|> of 30", "So 12 of 30", r"So \boxed{12} of 30"),
        (r"<|begin_of_box|>\boxed{1}<|end_of_box|>", r"\boxed{1}", r"\boxed{1}"),
        ("<|begin_of_box|>a\nb<|end_of_box|>", "a\nb", "a\nb"),
        ("It is <|begin_of_box|>12", "It is 12", "It is 12"),
        ("<think>a</think><answer>12</answer>", "12", "<answer>12</answer>"),
    ],
)
def test_an_answer_stays_marked_on_request(reply, plain, marked):
    assert (without_thinking(reply), without_thinking(reply, marked=True)) == (plain, marked)


def test_a_format_can_be_added():
    tags = ("(*plan*)", "(*done*)")
    assert without_thinking("(*plan*)A(*done*)B", tags) == "B"
    assert without_thinking("A(*done*)B", tags) == "B"
    assert without_thinking("<think>A</think>B", tags) == "B"
    assert ends_in_thinking("(*plan*)A", tags)
    assert not ends_in_thinking("(*plan*)A")
    assert without_thinking("A\n## Reply\nB", ("", "## Reply")) == "\nB"
    for closing in ("</think>", "FIN"):
        assert without_thinking(f"<think>A{closing}B", ("<think>", "FIN")) == "B"


def test_what_a_local_model_needs_to_know():
    assert opening_at_end("<|turn>model\n<|channel>thought\n") == "<|channel>thought"
    assert opening_at_end("assistant\n<think>\n\n</think>\n\n") == ""
    assert opening_at_end("assistant:<think:a1>") == "<think:a1>"
    assert opening_at_end("assistant:<think:a1></think:a1>") == ""
    needed = ["[THINK]", "</mm:think>", "<|channel|>", "<|begin_of_box|>", "[TOOL_CALLS]"]
    needed.append("<|python_tag|>")
    assert list(filter(is_needed_to_read, [*needed, "<s>", "</s>", "<image>", "<plan>"])) == needed
    assert is_needed_to_read("<plan>", ("<plan>", "</plan>"))


MARKERS = [
    *(marker for row in TAGS.values() for marker in (*row.openings, *row.closings)),
    *KINDS,
    *channels.TOKENS,
]
PIECES = [*"\n \"'`#<>[|", "```", '"""', "analysis", "assistantfinal", "to=", "B", "word"]


def test_any_mixture_is_only_ever_cut():
    draw = random.Random(1)
    for _ in range(2000):
        parts = [draw.choice(draw.choice([MARKERS, PIECES])) for _ in range(draw.randrange(12))]
        reply = "".join(parts)
        left = iter(reply)
        assert all(letter in left for letter in without_thinking(reply).replace("\n", "")), reply


def test_no_draft_outlives_its_thinking_and_code_keeps_every_marker_in_a_string():
    draw = random.Random(2)
    rows = [row for row in TAGS.values() if row.openings]
    ends = [token for token, kind in KINDS.items() if kind is Kind.END]
    for _ in range(1000):
        row, quote = draw.choice(rows), draw.choice(['"', "'", '"""'])
        code = f"    text = {quote}a {draw.choice(MARKERS)}b{quote}\n    return text\n"
        thinking = draw.choice(row.openings) + DRAFT
        reply = thinking + row.closings[0] + code + draw.choice(ends)
        assert without_thinking(reply) == code, reply
        assert without_thinking(thinking[: draw.randint(-len(DRAFT), -1)]) == ""
