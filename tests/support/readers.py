"""Every function that reads a reply on the host, each as a function of the reply alone."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

from bench.adapters.ultraeval.postprocess import POSTPROCESSORS
from bench.benchmarks import hle, tydiqa
from bench.benchmarks.cruxeval import answers as cruxeval
from bench.benchmarks.ds1000 import answers as ds1000
from bench.benchmarks.humanevalpack import languages as humanevalpack
from bench.benchmarks.ifeval import instructions
from bench.benchmarks.multipl_e import languages as multipl_e
from bench.benchmarks.simpleqa import grades
from bench.core import registry
from bench.models._local.chat import with_tool_calls
from bench.reading import (
    blocks,
    choices,
    code,
    javascript,
    numbers,
    syntax,
    thinking,
    tool_calls,
    top_level,
    verdicts,
)
from bench.reading.characters import normalized
from bench.reading.definitions import without_examples
from bench.reading.demonstrations import without_demonstration
from bench.reading.digest import source_digest
from bench.reading.escape_codes import without_escape_codes
from bench.reading.maths.answer import read_pair
from bench.reading.patches import file_changes
from bench.reading.runner_logs import PARSERS
from bench.runner.grading.programs import is_bare_code
from bench.scorers import maths, metrics, rubric, toolchains
from tests.support.fragments import ANSWERS, CALLS, CODE, MATHS, PROSE, THINKING, Topic


class Reader(NamedTuple):
    read: Callable[[str], object]
    topic: Topic


TAGS = ("<plan>", "</plan>")
STUB = 'def f(x):\n    """Gives x."""\n'
TOOLS = [{"name": "f", "parameters": {"type": "object", "properties": {"a": {"type": "array"}}}}]
RATING = re.compile(rubric._RATING)
TERMINAL = Topic(["\x1b", "\x1b[", "\x1b[1;", "\x1b[0m", "\x1b]", "\x1b]0;a\x07"], [("\x1b[", "")])
DIFF = Topic(
    ["diff --git a/x b/x\n", "--- a/x\n", "+++ b/x\n", "@@ -1,9 +1,9 @@\n", "+", "\\3", '"', "\n"],
    [('diff --git "a/', '"\n'), ("--- a/x\n@@ -1", " +1 @@\n")],
)
TEST_LOG = Topic(
    ["PASSED ", "FAILED a - ", " ... ", " ... ok\n", "ok\n", "test_", "[", "]", "/", "\x1b[", "\n"],
    [("PASSED a[", "]"), ("test_a", " ok")],
)
OPTIONS = ["red", "12", "a cat", "none of these"]
_WORD_ARGUMENTS = {"keywords": ["a"], "forbidden_words": ["b"], "postscript_marker": "P.S."}


def _instruction(name):
    def argument(key):
        if key.endswith("relation"):
            return "at least"
        is_count = key.startswith(("num_", "nth_")) or key.endswith("frequency")
        return 1 if is_count else _WORD_ARGUMENTS.get(key, "a")

    _, *keys = inspect.signature(instructions._CHECKS[name]).parameters
    return partial(instructions.follows, name=name, arguments={key: argument(key) for key in keys})


def _function(language):
    stub, _, tests = language.example
    return lambda reply: language.job(stub, language.extract(reply, stub), tests, 1, 1).files


def _program(toolchain):
    return lambda reply: (
        toolchain.is_bare_code(reply),
        toolchain.steps(toolchain.program_in(reply), 2**30),
    )


def _metric(name):
    return partial(metrics.measure, [name], reference="the cat has 12")


def _span(reply):
    scorer = SimpleNamespace(context=SimpleNamespace(chat=True))
    return tydiqa.normalised(tydiqa.SpanScorer.extract(scorer, reply, None)).split()


def forget_replies():
    """Empty the caches that would answer for a reply that has been read before."""
    instructions._language.cache_clear()
    metrics._number_in.cache_clear()


def _about(topic, readers):
    return {name: Reader(read, topic) for name, read in readers.items()}


# A reader of bench.reading is listed under its own name. What follows a comma tells its uses apart.
READERS = {
    "without_escape_codes": Reader(without_escape_codes, TERMINAL),
    "file_changes": Reader(file_changes, DIFF),
    **{parse.__name__: Reader(parse, TEST_LOG) for parse in PARSERS.values()},
    **_about(
        THINKING,
        {
            "without_thinking": thinking.without_thinking,
            "without_thinking, marked": partial(thinking.without_thinking, tags=TAGS, marked=True),
            "ends_in_thinking": thinking.ends_in_thinking,
            "may_mark_answer": thinking.may_mark_answer,
        },
    ),
    **_about(
        ANSWERS,
        {
            "extract_choice": partial(choices.extract_choice, choices=OPTIONS),
            "extract_choice, several": partial(
                choices.extract_choice, choices=OPTIONS, multiple=True
            ),
            "extract_number": partial(numbers.extract_number, question="How many millions?"),
            "extract_expression": numbers.extract_expression,
            "as_number": numbers.as_number,
            "find_choice": lambda reply: verdicts.find_choice(reply, "AB", reply, last=True),
            "find_pattern": lambda reply: verdicts.find_pattern(reply, RATING, reply, last=True),
            "simpleqa": lambda reply: grades.read_grade(reply, grades.enclosed(reply)),
        },
    ),
    # A longer answer is compared as text.
    "read_pair": Reader(lambda answer: read_pair(answer[: maths.LONGEST], "5 cm"), MATHS),
    **_about(
        CODE,
        {
            "extract_python": partial(code.extract_python, entry_point="f"),
            "extract_script": code.extract_script,
            "extract_module": partial(code.extract_module, likely_names=["f"]),
            "fenced_blocks": blocks.fenced_blocks,
            "marked_up_blocks": blocks.marked_up_blocks,
            "fenced": blocks.fenced,
            "defines": partial(code.defines, name="f"),
            "top_level_names": code.top_level_names,
            "with_stub": partial(code.with_stub, STUB, entry_point="f"),
            "without_examples": lambda reply: without_examples(reply, "f", stub=STUB),
            "without_demonstration": lambda reply: without_demonstration(
                reply, "f", text=blocks.fenced(reply)
            ),
            "javascript.without_examples": partial(javascript.without_examples, name="f"),
            "parses": top_level.parses,
            "parse_untrusted": syntax.parse_untrusted,
            "is_valid": syntax.is_valid,
            "source_digest": source_digest,
            "is_bare_code": is_bare_code,
            "cruxeval, input": partial(cruxeval.read_answer, question="f(??)", wants_call=True),
            "cruxeval, output": partial(cruxeval.read_answer, question="f(1)", wants_call=False),
            "ds1000": partial(ds1000.read_answer, prompt="result = ... # put solution"),
            **{f"program, {k}": _program(v) for k, v in toolchains.TOOLCHAINS.items()},
            **{f"humanevalpack, {k}": _function(v) for k, v in humanevalpack.LANGUAGES.items()},
            **{f"multipl_e, {k}": _function(v) for k, v in multipl_e.LANGUAGES.items()},
        },
    ),
    **_about(
        CALLS,
        {
            "parse_calls": partial(tool_calls.parse_calls, tools=TOOLS),
            "split_calls": partial(tool_calls.split_calls, tools=TOOLS, will_run=True),
            "with_tool_calls": partial(with_tool_calls, turn=1),
        },
    ),
    **_about(
        PROSE,
        {
            "hle": hle._stated_answer,
            "tydiqa": _span,
            "normalized": partial(normalized, "NFKC"),
            "ifeval, loose": instructions.loose_readings,
            **{f"ifeval, {name}": _instruction(name) for name in instructions._CHECKS},
            **{f"ultraeval, {name}": read for name, read in POSTPROCESSORS.items()},
            # `math` is `extract_expression` and `read_pair`, and then a process with a time limit.
            **{f"metric, {n}": _metric(n) for n in registry.metrics.names() if n != "math"},
        },
    ),
}
