"""Replies that repeat a fragment until the tokens run out, through every reader.

A reader that is not linear needs hours for 1 MB, and so runs into the time limit of its test.
`python -m perf readers` measures the growth.
"""

import ast
import inspect
import random
import unicodedata
from importlib import import_module
from pathlib import Path
from typing import get_origin

import pytest

import bench
from bench.reading.characters import normalized
from tests.support.fragments import COMMON, TOPICS, Shape
from tests.support.readers import READERS

MEGABYTE = 1_000_000
MARKERS = [marker for topic in TOPICS for marker in topic.markers]

# What other packages take from bench.reading, and never give a whole reply.
NOT_READERS = {
    "is_needed_to_read": "one token",
    "opening_at_end": "a prompt",
    "parse": "tests, and what a reader that is listed has cut out",
    "symbols": "tests",
    "without_commentary": "a problem's starter code",
    "write_call": "a call",
}

ACCENTS = Shape("\u0316\u0301", before="x")
# Each of these has taken quadratic time in the readers whose names start so.
ONCE_QUADRATIC = {
    "without_thinking": [Shape("<think>a</think>"), Shape('"</think>" ')],
    "ifeval, length_constraints:number_sentences": [Shape(".", after="x")],
    "find_pattern": [Shape("1", before="[[")],
    "program,": [Shape('\\"'), Shape("\\'"), Shape("/* ")],
    "program, java": [Shape("{", before="void main(String a) ")],
    "hle": [Shape("\n")],
    "tydiqa": [Shape("\n"), ACCENTS],
    **{name: [ACCENTS] for name in ("parses", "cruxeval", "ds1000", "metric,")},
    "ultraeval, agieval_cloze": [Shape("$"), Shape("1", after="x")],
    "ultraeval, humaneval_chatgpt": [Shape("def a\n")],
}


def imported_functions():
    """The names of those that the rest of bench imports from bench.reading."""
    package = Path(bench.__file__).parent
    for file in package.rglob("*.py"):
        if file.is_relative_to(package / "reading") or "bench.reading" not in (
            source := file.read_text(encoding="utf-8")
        ):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bench.reading"):
                module = import_module(node.module)
                for alias in node.names:
                    yield from functions_in(module, alias.name, source)


def functions_in(module, name, source):
    value = getattr(module, name, None) or import_module(f"{module.__name__}.{name}")
    if inspect.ismodule(value):
        used = (f"{name}.{member}" for member in vars(value))
        return [dotted for dotted in used if f"{dotted}(" in source]
    is_type = inspect.isclass(value) or get_origin(value)
    return [name] if callable(value) and not is_type else []


def test_every_reader_is_listed():
    listed = {name.partition(",")[0] for name in READERS}
    imported = set(imported_functions())
    assert imported - listed - NOT_READERS.keys() == set(), "add it to tests/support/readers.py"
    assert NOT_READERS.keys() <= imported


def characters(result):
    if isinstance(result, str):
        return len(result)
    if isinstance(result, dict):
        return characters(list(result.values()))
    return sum(map(characters, result)) if isinstance(result, list | tuple) else 0


def check(name, reply, described):
    """It does not raise, and what it gives is in proportion to the reply."""
    try:
        result = READERS[name].read(reply)
    except Exception as error:
        pytest.fail(f"{type(error).__name__} on {described!a:.300}")
    assert characters(result) <= 10 * len(reply) + 5000, described


def mixture(draw, markers, length):
    """A run of each marker, one after another."""
    shuffled = draw.sample(markers, len(markers))
    return "".join(Shape(marker).reply(length // len(markers)) for marker in shuffled)


@pytest.mark.parametrize("name", READERS)
def test_some_short_replies(name):
    draw, topic = random.Random(name), READERS[name].topic
    for shape in draw.sample(topic.shapes(), 10):
        check(name, shape.reply(draw.randrange(200)), shape)
    for _ in range(5):
        markers = [*draw.sample(topic.markers, 4), draw.choice(MARKERS), draw.choice(COMMON)[0]]
        check(name, mixture(draw, markers, 100), markers)


@pytest.mark.slow
@pytest.mark.parametrize("name", READERS)
def test_every_fragment_and_more_than_python_can_nest_or_convert(name):
    topic = READERS[name].topic
    for shape in topic.shapes():
        check(name, shape.reply(60), shape)
    for before, after in [("", ""), *topic.settings]:
        for shape, length in ((Shape("[", "]"), 2200), (Shape("-"), 3200), (Shape("1"), 4400)):
            check(name, before + shape.reply(length) + after, (before, shape))


@pytest.mark.slow
@pytest.mark.timeout(120)
@pytest.mark.parametrize("name", READERS)
def test_a_megabyte(name):
    draw, topic = random.Random(name), READERS[name].topic
    fragments = [*MARKERS, *(shape.fragment for shape in COMMON)]
    check(name, mixture(draw, fragments, MEGABYTE), "a run of each fragment")
    known = [s for start, some in ONCE_QUADRATIC.items() if name.startswith(start) for s in some]
    for shape in [draw.choice(topic.shapes()), *known]:
        check(name, shape.reply(MEGABYTE), shape)


@pytest.mark.parametrize("form", ["NFC", "NFKC"])
def test_slices_do_not_change_how_text_is_normalised(form):
    draw = random.Random(form)
    for words in (["é", "Việt ", "x", "한국어 "], ["が", "ぱ", "漢", "ｶﾞ"]):
        for _ in range(50):
            text = unicodedata.normalize("NFD", "".join(draw.choices(words, k=1000)))
            assert normalized(form, text) == unicodedata.normalize(form, text)
