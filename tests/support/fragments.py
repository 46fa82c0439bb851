"""What a model may repeat until it runs out of tokens, by the kind of reader that looks for it."""

import re
from typing import NamedTuple

from bench.reading import channels, thinking_formats
from bench.reading.languages import languages
from bench.reading.maths import tokens, unit_names
from bench.reading.maths.scales import NUMBER_WORDS
from bench.reading.special_tokens import KINDS
from tests.support.call_formats import WRITERS


class Shape(NamedTuple):
    """Repeats `fragment`, and then `closing` as often, between `before` and `after`."""

    fragment: str
    closing: str = ""
    before: str = ""
    after: str = ""

    def reply(self, length):
        times = max(length // len(self.fragment + self.closing), 1)
        return self.before + self.fragment * times + self.closing * times + self.after


class Topic(NamedTuple):
    markers: list[str]
    settings: list[tuple[str, str]]
    """What stands before and after the place that a reader looks at most closely."""

    def shapes(self):
        """Each marker whole and cut short, and each common fragment in each setting."""
        markers = dict.fromkeys(self.markers)
        cut = dict.fromkeys(marker[:-1] for marker in markers if marker[1:] and marker[0] in "<[\\")
        common = [
            shape._replace(before=before, after=after)
            for before, after in [("", ""), ("x", "x"), *self.settings]
            for shape in COMMON
        ]
        return list(dict.fromkeys([*map(Shape, [*markers, *cut]), *common]))


_BRACKETS = ["()", "[]", "{}", "<>", "“”", "「」", "（）", "【】"]
COMMON = [
    *map(Shape, " \n\t\r\0\u00a0\u0301\ud800"),
    *map(Shape, "aA1０中.,:;=+-*/\\|_#$%&!?^~`'\""),
    *map(Shape, "".join(_BRACKETS)),
    *(Shape(opening, closing) for opening, closing in _BRACKETS[:4]),
    *map(Shape, [*_BRACKETS[:4], "\r\n", " \n", "a\n", "a ", "1 ", "1,", "1.", "a.", "* ", "- "]),
    *map(Shape, ["```", "```\n", "```python\n", "```\na\n```\n", "~~~\n", "`a` ", '"""', "'''\n"]),
    *map(Shape, ['"a" ', '\\"', "\\'", " '", ' "', "\u0316\u0301"]),
]

_ROWS = [*thinking_formats.TAGS.values(), *thinking_formats.PHRASES.values()]
_WRAPPERS = [f"<{slash}{name}>" for name in thinking_formats.WRAPPERS for slash in ("", "/")]
THINKING = Topic(
    [
        *(marker for row in _ROWS for marker in (*row.openings, *row.closings)),
        *(f"{row.openings[0]}a{row.closings[0]}b\n" for row in _ROWS if row.openings),
        *KINDS,
        *channels.TOKENS,
        *thinking_formats.BOX,
        *_WRAPPERS,
        "a".join(thinking_formats.BOX),
        thinking_formats.CALLS_AFTER_THINKING,
        *("<|channel|>analysis<|message|>a<|end|>", "<|channel|>final<|message|>", "to=a<"),
        *("analysis", "assistantfinal", "assistant to=", "<s>a</s>", "<|a|>", "<parameter=a>"),
        *("<seed:think>", "</seed:think>", "<think:a1>", "<think:a1>a</think:a1>b\n"),
        *('"</think>" ', "# </think> ", "the <think> tag ", "x = <think>", "a</think>\n"),
    ],
    [("<think>", "</think>a"), ("a</think>", "<|im_end|>"), ("<|channel|>final<|message|>", "")],
)

_WORDS = [
    f"{words[0]} "
    for language in languages().values()
    for words in (*language.words.values(), [*language.scales], *language.letters)
]
_STATEMENTS = [
    f"{language.words['answer'][0]}: {value}\n"
    for language in languages().values()
    for value in ("", "B", "12")
]
ANSWERS = Topic(
    [
        *_WORDS,
        *_STATEMENTS,
        *("\\boxed{", "\\boxed{1}", "\\boxed ", "\\fbox{", "\\text{", "\\frac{1}{", "\\(", "\\["),
        *("<answer>", "</answer>", "#### ", "#### 1\n", "\nQuestion: a", "\nQ: a\nA: 1", "$1$ "),
        *(
            "(A) ",
            "A) ",
            "A. a\n",
            "**A**",
            "A and ",
            "1,000",
            "1/",
            "1e",
            "1 or ",
            "一",
            "十",
            "万",
        ),
        *("The answer is not ", "[[", "[[1]]", "[[ ", "Rating: ", "A\n", "> A\n", "【答案】"),
    ],
    [("The answer is ", "."), ("\\boxed{", "}"), ("Question: a\n", "\nAnswer: 1"), ("[[", "")],
)

MATHS = Topic(
    [
        *sorted({*tokens.OPENERS, *tokens.CLOSERS, *tokens.SEPARATORS, *tokens.RELATIONS}),
        *sorted({*tokens.SIGNS, *tokens.CURRENCIES}),
        *(f"1 {word} " for word in sorted({*NUMBER_WORDS, *unit_names.PER, *unit_names.FILLERS})),
        *(
            "\\text{",
            "\\text{a}",
            "\\frac{",
            "\\frac{1}{2}",
            "\\sqrt",
            "sqrt(",
            "√",
            "²",
            "^{",
            "_2",
        ),
        *("\\left(", "\\begin{pmatrix}", "1 cm ", " m/", "1%", "°", "x=", "½", "1e", "sin "),
    ],
    [("1", "2"), ("\\text{", "}")],
)

CODE = Topic(
    [
        *("<code>", "</code>", "<code>a</code>", "<pre>", "[PYTHON]", "[/PYTHON]", "[ANSWER]"),
        *("[/ANSWER]", "<answer>", "BEGIN SOLUTION\n", "````\n", "  ```\n", "> ```\n", "```js\n"),
        *("def f():\n", "def f(", "def f():\n    return 1\n", "class A:\n", "@a\n", "import a\n"),
        *(
            "print(f(1))\n",
            "assert f(1) == 1\n",
            "assert f(",
            "f(",
            "x = 1\n",
            "x = f(x)\n",
            "# a\n",
        ),
        *("if x:\n", "if __name__ == '__main__':\n", "    a\n", "lambda: ", "not ", "f'{", "\\\n"),
        *("```python\ndef f():\n    return 1\n```\n", "```python\nx = (\n```\n", "A sentence.\n"),
        *("/*", "*/", "//", "/* a */", "int f() {", "int f() {}\n", "int a(", "class A {", "fn f("),
        *("function f(", "const a = (", "func f(", "import ", "import (", 'r#"', "main ", "= /["),
    ],
    [
        ("```python\n", "\n```"),
        ("def f(x):\n    return ", "\nprint(f(1))\n"),
        ("def f(x):\n    return x\n", ""),
        ("assert f(1) == ", ""),
        ("```\nint f() {\n", "\n}\n```"),
    ],
)

_CALLS = [write([("f", {"a": "b"})]) for write in WRITERS.values()]
_TAG = re.compile(r"<[^<>]+>|\[[A-Z_]+\]|✿\w+✿|```\w+")
CALLS = Topic(
    [
        *_CALLS,
        # Each call as far as its name, and as far as its argument's value.
        *(call[: end.end()] for call in _CALLS for end in re.finditer(r"\b[fb]\b", call)),
        *(tag for call in _CALLS for tag in _TAG.findall(call)),
        *('{"a":', '{"name":', "f(", "f(a=", "[f(", "<f>", "<a>", "to=functions.", "Action: "),
    ],
    [
        ("<tool_call>", "</tool_call>"),
        ('<tool_call>{"name": "f", "arguments": {"a": ', "}}</tool_call>"),
        ("[f(a=", ")]"),
        ("<function=f><parameter=a>", "</parameter></function>"),
    ],
)

PROSE = Topic(
    [
        *(
            "<<",
            ">>",
            "<<a>>",
            "***",
            "******",
            "*a*",
            "[a]",
            "P.S.",
            "Section 1",
            "Dr. ",
            "A-",
            "a@",
        ),
        *(
            "answer",
            "Answer: ",
            "answer is ",
            "【答案】",
            "#### ",
            "\\boxed{",
            "\\frac{",
            "\\text{",
        ),
        *("\\$", "$a", "def a\n", "\uff9e\u0301"),
    ],
    [('"', '"'), ("Answer:", "")],
)

TOPICS = [THINKING, ANSWERS, MATHS, CODE, CALLS, PROSE]
