import ast
import json
import random

import pytest

from bench.reading.thinking import without_thinking
from bench.reading.tool_calls import parse_calls, split_calls
from tests.support.call_formats import MARKED, UNMARKED, WRITERS, gemma

TYPES = {
    "text": {"type": "string"},
    "count": {"type": "integer"},
    "size": {"type": "float"},
    "loud": {"type": "boolean"},
    "tags": {"type": "array", "items": {"type": "string"}},
    "place": {"type": "dict", "properties": {"zip": {"type": "string"}, "x": {"type": "number"}}},
    "note": {"anyOf": [{"type": "string"}, {"type": "null"}]},
}
TOOLS = [
    {"name": "say", "parameters": {"properties": TYPES}},
    {"name": "clock_now", "parameters": {"properties": {}}},
]
SAY = ("say", {"text": "hi", "count": 2})
JSON = '{"name": "say", "arguments": {"text": "hi", "count": 2}}'
PYTHON = 'say(text="hi", count=2)'
BLOCK = f"<tool_call>{JSON}</tool_call>"
PIECES = [
    *("10", "true", "null", "é世", " ", '"', "'", "\\", "a\nb", "}", "]", ")", ", x=", "```"),
    *("</tool_call>", "<tool_call>", "</function>", "</parameter>.", "</arg_value>.", "</invoke>"),
    *("[TOOL_CALLS]", "<parameter=x>", "<|call|>", "<b>", "&amp;"),
]


def read(text, **options):
    calls = parse_calls(text, TOOLS, **options)
    return [(call.name, json.loads(call.arguments)) if call.name else None for call in calls]


def random_call(draw):
    if draw.random() < 0.15:
        return "clock_now", {}
    values = {
        "text": "".join(draw.choices(PIECES, k=draw.randrange(4))),
        "count": draw.randrange(-9, 9),
        "size": draw.choice([0.5, 2.0, -1e-9]),
        "loud": draw.random() < 0.5,
        "tags": draw.sample(["1", "a b", "true"], draw.randrange(3)),
        "place": {"zip": "0150", "x": 1.5},
        "note": draw.choice([None, "7", "seven"]),
    }
    return "say", {key: values[key] for key in draw.sample(sorted(values), draw.randrange(1, 5))}


@pytest.mark.parametrize("family", WRITERS)
def test_calls_survive_being_written_in_each_format(family):
    draw = random.Random(family)
    for _ in range(25):
        calls = [random_call(draw) for _ in range(draw.randrange(1, 4))]
        lead = draw.choice(["", "Let's see (it won't take long).\n\n"])
        text = lead + WRITERS[family](calls)
        for will_run in (False, True):
            assert json.dumps(read(text, will_run=will_run)) == json.dumps(calls), text
        assert split_calls(text, TOOLS)[0].strip() == lead.strip()


@pytest.mark.parametrize("family", WRITERS)
def test_a_call_that_is_cut_off_is_malformed_or_whole_but_never_another_call(family):
    text = WRITERS[family]([SAY])
    for end in range(text.index("text"), len(text)):
        assert read(text[:end]) in ([None], [SAY]), text[:end]
    assert read(text[: text.index("count")], will_run=True) == [None]


@pytest.mark.parametrize("family", MARKED)
def test_a_cut_off_call_leaves_the_one_before_it(family):
    text = MARKED[family]([SAY, SAY])
    assert read(text[: text.rindex("count")]) in ([SAY, None], [None])


@pytest.mark.parametrize("family", WRITERS)
def test_calls_after_thinking_count_and_those_inside_it_do_not(family):
    draw = random.Random(family)
    draft = WRITERS["Hermes" if family.startswith(("gpt-oss", "Kimi", "Ink")) else family]([SAY])
    for thinking in ("<think>%s</think>\n", "%s\n</think>", "[THINK]%s[/THINK]"):
        thought = thinking % f"Perhaps:\n{draft.removesuffix('<|eom_id|>')}\nOr not."
        calls = [random_call(draw), random_call(draw)]
        assert read(without_thinking(thought + WRITERS[family](calls))) == calls
        assert read(without_thinking(f"{thought}No tool fits.")) == []


@pytest.mark.parametrize("family", UNMARKED)
def test_an_example_is_no_call(family):
    shown = UNMARKED[family]([SAY, SAY])
    assert read(f"I cannot do that. For example, it would take:\n{shown}") == []
    explained = f"The tool takes two values.\n{shown}\nSo the answer is 5."
    assert (read(explained), read(explained, will_run=True)) == ([SAY, SAY], [])


@pytest.mark.parametrize(
    "text",
    [
        f"`{PYTHON}`",
        f"'[{PYTHON}]'",
        f"[TOOL_REQUEST]{JSON}[END_TOOL_REQUEST]",
        'Function: say\nArguments: {"text": "hi", "count": 2}',
        f"```[{PYTHON}]```",
        f"```{PYTHON}```",
        f"```python\n# Greet them.\n{PYTHON}\n```",
        f"Calling it: [{PYTHON}]",
        f"{JSON}\n\nResult: they heard it.",
        f"{JSON}<|eot_id|>",
        f"I will call {PYTHON}, as in {JSON}.\n{BLOCK}",
        f"For example, let me try one:\n{BLOCK}",
        f"```xml\n{BLOCK}\n```",
        f"```python\nx = 1\n```\n{BLOCK}\n```\nhi\n```",
        f"```python\nx = 1\n{BLOCK}",
        f"I need a `<tool_call>` block, in <tool_call></tool_call> tags. {BLOCK}",
        f"A brace {{'s no string. {BLOCK}",
        f"<tool_call>\n{BLOCK}",
        f"<tool_call>{PYTHON}</tool_call>",
        f"<tool_call>\n```json\n{JSON}\n```\n</tool_call>",
        f'[TOOL_CALLS][{JSON}]\n{{"result": "made up"}}',
        "<tool_call>{'name': 'say', 'arguments': {'text': 'hi', 'count': 2,},}</tool_call>",
        '<tool_call>say\n{"text": "hi", "count": 2}</tool_call>',
        '<function=say{"text": "hi", "count": 2}</function>',
        "<function=say><parameter=text>hi</parameter><parameter=count>2</parameter></tool_call>",
        "<say>\n<text>hi</text>\n<count>2</count>\n</say>",
        "<function_calls><invoke><tool_name>say</tool_name><parameters><text>hi</text>"
        "<count>2</count></parameters></invoke></function_calls>",
        '<|channel|>analysis to=say code<|message|>{"text": "hi", "count": 2}',
        '{"type": "function", "function": "say", "parameters": {"text": "hi", "count": 2}}',
        '{"type": "tool_use", "id": "1", "name": "say", "input": {"text": "hi", "count": 2}}',
        '{"function_call": {"name": "say", "arguments": "{\\"text\\": \\"hi\\", \\"count\\": 2}"}}',
        '{"say": {"text": "hi", "count": 2}}',
        '{"method": "say", "params": {"text": "hi", "count": 2}}',
        f'{{"thought": "Greet them.", "calls": [{JSON}]}}',
        f"\ufeff{JSON}",
        f'<Tool-Call id="1">{JSON}</Tool-Call>',
        f"<|FunctionCallBegin|>[{JSON}]<|FunctionCallEnd|>",
        f"[TOOL_CALL]{JSON}[/TOOL_CALL]",
        f"Call: {PYTHON}<bot_end>",
        '<|new_begin|>say<|new_sep|>{"text": "hi", "count": 2}<|new_end|>',
        'functionsay\n```json\n{"text": "hi", "count": 2}\n```',
        'say: {"text": "hi", "count": 2}',
        'say\n```python\ntool_call(text="hi", count=2)\n```',
        f"```tool_code\n# Greet them.\nanswer = {PYTHON}\nprint(answer)\n```",
        f"Let me check.\nI will run this:\n```json\n{JSON}\n```\nThen we will know.",
    ],
)
def test_other_spellings(text):
    assert read(text) == read(text, will_run=True) == [SAY]


@pytest.mark.parametrize(
    "text",
    [
        "I cannot: say is not for triangles.",
        "say(text, count) is not for triangles.",
        "say(text: str, count: int) is not for triangles.",
        "The only function is:\n```python\nsay(text, count)\n```",
        "The only function is:\nsay()",
        f"Calling {PYTHON} would not help.",
        f"Neither `[{PYTHON}]` nor `{BLOCK}` would help.",
        "No <tool_call> block is needed, and no [TOOL_CALLS] either.",
        "I will not use <function=say> here, or <tool_call>...</tool_call>.",
        "不需要使用<tool_call>标签。",
        f"A call looks like this:\n```\n{BLOCK}\n```",
        f"```python\nreply = '''\n{BLOCK}\n'''\n```",
        f"```python\ndef say(text, count):\n    pass\n\n{PYTHON}\n```",
        f"```python\nimport speech\n{PYTHON}\n```",
        "```python\nprint(0.5 * 10 * 5)\n```",
        "```python\nrequests.get(url='x')\n```",
        "import functools\nfunctools[0]",
        *("sqrt(16)", "log_2(8)", "P(X=2)", "Binomial(n=10, p=0.5)", "[sin(x), cos(x)]"),
        *("df.plot(kind='line')", "[dict(a=1), dict(b=2)]", "[say(word) for word in words]"),
        "def greet(words):\n    return max(\n        say(words[0]),\n    )",
        "```sql\nclock_now()\n```",
        "<say>\n<form></form>\n</say>",
        'All I have is\nsay: {"text": "string", "count": "integer"}',
        f"I can't draw. You can use this to talk:\n[{PYTHON}]",
        f"Let me show an example:\n{JSON}",
        f"I need to point out that {PYTHON} is not for triangles.",
        "Once you give me the words, I will call say(text=<words>).",
        "The words are missing, so [say(text=?)] must wait.",
        "The token <|FunctionCallBegin|> starts a call.",
        '{"name": "None", "parameters": {}}',
        '[{"error": {"message": "No function fits."}}]',
        '{"name": "John", "input": {"age": 3}}',
        "[say](https://example.org)",
        f"I will not call {PYTHON}.",
        'Action: ```json\n[{"tool_name": "directly-answer", "parameters": {}}]\n```',
        "Function: say\nArguments: text and count",
        "See [f(x)](https://example.org) and [1].",
        '{"name": "Alice", "age": 3}',
        '{"name": "say", "verdict": "unfit"}',
        '[{"city": "Oslo"}]',
        '{"area": {"value": 25}}',
        '{"name": "Alice", "age": ',
        f'{{"log": [{JSON}], "format": "<tool_call>"}}',
        'I have:\n{"name": "say", "description": "Says.", "parameters": {"properties": {}}}',
        '<function name="main"><param name="a">1</param></function>',
        "Action: none\nAction Input: none",
        *("[]", "[TOOL_CALLS][]", "<TOOLCALL>[]</TOOLCALL>", '{"tool_calls": []}'),
    ],
)
def test_what_is_no_call(text):
    assert read(text) == read(text, will_run=True) == []


@pytest.mark.parametrize(
    "text",
    [
        "[say(text=?, count=?)]",
        "say(text=<what to say>)",
        "Here it is:\n```python\n[say(text: 'hi')]\n```",
        f"[{PYTHON}, and so on]",
        '[say(text="a", text="b")]',
        '{"name": "say", "arguments": {"count": ?}}',
        '{name: "say", arguments: {count: 2}}',
        '{"name": "say", "count": 2}',
        'say{"count": }',
        f"[{JSON}, 5]",
        *("<tool_call>", "Let me see. <tool_call>", "<tool_call></tool_call>", "[TOOL_CALLS]"),
        *("<function=sa", '<invoke name="sa', "[TOOL_CALLS]say[ARGS]", "<|tool_call>call:sa"),
        "Sure. <tool_call> say hi twice</tool_call>",
        "<tool_call>oops</tool_call>",
        '<tool_call>{"arguments": {}}</tool_call>',
        "<|python_tag|>import math",
        *('[{"name": "sa', "[sa", "Well. <tool_call>oops</tool_call> It is 7."),
        "<function=say>\n<parameter=text>\nhi\n<parameter=count>\n2\n</parameter>\n</function>",
        "assistantcommentary to=functions.say json",
        "<function=say><parameter=text>hi</function>",
        *("[say]", '[say text="hi"]', '[func_name=say, text="hi"]', f"['{PYTHON}']"),
        *(f"answer = {PYTHON}", "Action: say[hi]", "name: say\narguments:\n  text: hi"),
        '<say text="hi" />',
        "{“name”: “say”, “arguments”: {“text”: “hi”}}",
        "<|new_tool_start|>say hi twice<|new_tool_end|>",
        "say\n<arg_key>text</arg_key><arg_value>hi</arg_value>\n</tool_call>",
    ],
)
def test_an_attempt_is_a_call_with_no_name(text):
    assert read(text) == read(text, will_run=True) == [None]


@pytest.mark.parametrize(
    ("text", "graded", "run"),
    [
        ("[shout(a=1)]", [("shout", {"a": 1})], []),
        ("[Shout(a=1)]", [("Shout", {"a": 1})], []),
        ("shout(a=1)", [("shout", {"a": 1})], []),
        ('{"name": "shout", "arguments": {}}', [("shout", {})], []),
        ("[shout(a=?)]", [None], []),
        (f"Sure, I'll call {PYTHON}.", [SAY], []),
        (f"1. {PYTHON}\n2. `{PYTHON}`", [SAY, SAY], []),
        (f"I will use [{PYTHON}] for it.", [SAY], []),
        (f"I will call {PYTHON} to greet them.", [SAY], []),
        (f"我将调用 {PYTHON} 来问好。", [SAY], []),
        (f"To greet them, you can use:\n[{PYTHON}]", [SAY], []),
        (f"```python\nanswer = {PYTHON}\nprint(answer)\n```", [SAY], []),
        ("[say('hi', count=2)]", [("say", {"count": 2})], [None]),
        ("[say(text=x, tags=[1+y, 2])]", [("say", {"text": "x", "tags": ["1 + y", 2]})], [None]),
        ("<function=shout>{}</function>", [("shout", {})], [("shout", {})]),
    ],
)
def test_calls_that_will_run_are_read_with_more_care(text, graded, run):
    assert (read(text), read(text, will_run=True)) == (graded, run)


@pytest.mark.parametrize("family", ["Qwen3-Coder", "GLM-4.5", "Claude", "Python list", "xLAM"])
def test_a_value_may_hold_whole_calls(family):
    calls = [("say", {"text": WRITERS[family]([SAY, SAY]), "count": 1})]
    assert read(WRITERS[family](calls), will_run=True) == calls


def test_only_values_without_a_type_take_one_from_the_schema():
    mistyped = [("say", {"count": "2", "text": 10})]
    for family in ("Hermes", "DeepSeek V3.2", "Python list"):
        assert read(WRITERS[family](mistyped)) == mistyped
    assert read(WRITERS["GLM-4.5"](mistyped)) == [("say", {"count": 2, "text": "10"})]
    unfit = [("say", {"count": "two", "size": "1 m", "text": "  x \n"})]
    assert read(WRITERS["Qwen3-Coder"](unfit)) == unfit


@pytest.mark.parametrize(
    "text",
    [f"{JSON}\n</tool_call>\n{BLOCK}", WRITERS["Functionary 3.2"]([SAY, SAY]).removeprefix(">>>")],
)
def test_the_first_marker_may_have_been_in_the_prompt(text):
    assert read(text) == read(text, will_run=True) == [SAY, SAY]


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1/4", 0.25),
        ("-2*10**3 + 1", -1999),
        ("1/0", "1 / 0"),
        ("9**9**9", "9 ** 9 ** 9"),
        ("(-1)**0.5", "(-1) ** 0.5"),
        ("'a'*9", "'a' * 9"),
    ],
)
def test_arithmetic_is_worked_out_if_it_gives_a_number_of_ordinary_size(written, value):
    assert read(f"[say(size={written})]") == [("say", {"size": value})]


def test_gemma_without_its_tokens():
    calls = [("say", {"text": "Oslo, Norway", "tags": ["1", "b"], "count": 2}), SAY]
    assert read(gemma("", "", "")(calls)) == calls


@pytest.mark.parametrize("written", [r"'\101\033[0m\0\78'", "(1, )", "( 1 )", "()", "((1,) )"])
def test_escapes_and_brackets_mean_what_they_do_in_python(written):
    value = json.loads(json.dumps(ast.literal_eval(written)))
    assert read(f"[say(text={written})]") == [("say", {"text": value})]


def test_python_literals_are_read_as_python_reads_them():
    text = r"""[say(text='a\'\x41\d' , note=r"\n", tags=("a",), size=(.5), count=-1_000,)]"""
    given = {"text": "a'A\\d", "note": "\\n", "tags": ["a"], "size": 0.5, "count": -1000}
    assert read(text) == [("say", given)]


@pytest.mark.parametrize("filler", ["[", '{"a":', "(", "9", "-", "say(text=", "<a>", "\\"])
def test_deep_or_huge_values_are_malformed_and_no_crash(filler):
    for opening in ('<tool_call>{"name": "say", "arguments": ', "[say(count=", "<function=say>"):
        assert read(opening + filler * 5000) == [None]


def test_any_mixture_of_fragments_can_be_read():
    draw = random.Random(0)
    texts = [write([SAY]) for write in WRITERS.values()]
    for _ in range(1500):
        chosen = draw.choices(texts, k=3)
        text = "".join(one[slice(*sorted(draw.choices(range(len(one)), k=2)))] for one in chosen)
        said, calls = split_calls(text, TOOLS, will_run=draw.random() < 0.5)
        assert len({call.id for call in calls}) == len(calls)
        assert len(said) < len(text) or not calls


def test_an_option_of_a_schema_may_be_true():
    tools = [{"name": "f", "parameters": {"properties": {"a": {"anyOf": [True, TYPES["count"]]}}}}]
    [call] = parse_calls("<function=f><parameter=a>1</parameter></function>", tools)
    assert json.loads(call.arguments) == {"a": 1}
