"""Chooses the Python code in a reply. It never repairs it."""

import keyword
import re
import textwrap
from collections.abc import Iterable, Iterator

from bench.reading.blocks import Block, Docstrings, fenced_blocks, marked_up_blocks
from bench.reading.syntax import is_valid
from bench.reading.top_level import comments_above, top_level_statements

PYTHON_TAGS = ("python", "python3", "py", "py3")

_ANSWER_TAGS = "answer|final[_ ]answer|solution"
_ANSWER_OPENS = re.compile(
    r"(?:^|(?<=[.:!>]))[ \t]*+"
    rf"(?:<(?:{_ANSWER_TAGS})>|\[(?:{_ANSWER_TAGS}|begin)\](?=\s))[ \t]*\n?",
    re.MULTILINE | re.IGNORECASE,
)
_ANSWER_CLOSES = re.compile(rf"</(?:{_ANSWER_TAGS})>|\[/(?:{_ANSWER_TAGS})\]|\[DONE\]", re.I)
_ENDS_STATEMENT = re.compile(r"[;{}][ \t]*+$", re.MULTILINE)
_DOCUMENT_TAGS = ("markdown", "md", "text", "txt", "plaintext", "xml", "")
_FENCE_AT_START = re.compile(r"^[ \t]*+(?:```|~~~)", re.MULTILINE)
_DEEPEST_NESTING = 4
_TOP_LEVEL_CODE = re.compile(r"(?:async def|def|class|import|from \S+ import)\b|[@#]|\w+ *=[^=]")
_DEFINITION = re.compile(r"^(?:def|class|import|from) ", re.MULTILINE)
_BINDING = re.compile(r"^(?:(?:async +)?def +(\w+) *[(\[]|class +(\w+)|(\w+) *=[^=])", re.MULTILINE)
_FUNCTION_OR_CLASS = re.compile(r"^(?:async +def|def|class) +(\w+)", re.MULTILINE)
_USES_SOLUTION = re.compile(r"^(?:from|import) +solution\b", re.MULTILINE)
_SCRIPT_STATEMENT = re.compile(r"\b(?:print|write|writelines)\(|^(?:def|class|import|from) ", re.M)
_BODY_STATEMENT = re.compile(r"^[ \t]*(?:return|yield)\b", re.MULTILINE)
# A line of words, which no Python statement is.
_SENTENCE = re.compile(r"(?:\*\*|\d+\. |- )?[A-Z][a-z']*[,:]? [A-Za-z`']+[ ,:.]|\w++ ?[.!:]\s*$")
# Markdown, a lone tag, two words side by side of which neither is a keyword, or a line that ends
# with the punctuation of Chinese, Japanese or Hindi.
_NAME_START = rf"(?!(?:{'|'.join(keyword.kwlist)}|match|type|print)\b)[^\W\d]"
_WORD = rf"{_NAME_START}\w*+"
_PROSE = re.compile(
    rf"\*\*\w|`|[-*>] |\d+[.)] |-{{3,}}\s*$|</?\w++>\s*$|{_WORD} {_WORD}\b"
    rf"""|{_NAME_START}[^#"']*[。：！？।]\s*$"""
)
_LIKE_PROSE = re.compile(
    r"(?:else|try|except|finally)\b|\w++[,:] *+[\w.\[\]]++(?:(?:, *+| \| )[\w.\[\]]++)* *="
)
# Python would take [BEGIN] for a list, and `Note: this is all` for an annotation.
_ONLY_LOOKS_VALID = re.compile(r"\[[A-Za-z_]++\]\s*\Z|[A-Z][a-z]++: [^=]*+\Z")
_WORDS = re.compile(r"\w+")
_COMMENTARY = re.compile(r"\"\"\".*?\"\"\"|'''.*?'''|#[^\n]*", re.DOTALL)


def code_blocks(reply: str) -> list[Block]:
    """The fenced blocks, also from within a longer fence, and then the code in answer tags."""
    blocks = fenced_blocks(reply)
    for _ in range(_DEEPEST_NESTING):
        if not any(map(_is_wrapper, blocks)):
            break
        blocks = [inner for block in blocks for inner in _unwrapped(block)]
    return blocks + _in_answer_tags(reply)


def _is_wrapper(block: Block) -> bool:
    text = block.code.lstrip()
    if _ANSWER_OPENS.match(text):
        return True
    fence = ("```" in text or "~~~" in text) and _FENCE_AT_START.search(text)
    if not fence or Docstrings(text[: fence.start()]).is_open:
        return False
    return fence.start() == 0 or block.language in _DOCUMENT_TAGS


def _unwrapped(block: Block) -> list[Block]:
    inner = _is_wrapper(block) and (fenced_blocks(block.code) or _in_answer_tags(block.code))
    return inner or [block]


def _in_answer_tags(reply: str) -> list[Block]:
    """The code that has no fence in the last <answer> or the like."""
    reply, start = reply.replace("\r\n", "\n"), 0
    for opening in _ANSWER_OPENS.finditer(reply):
        start = opening.end()
    if not start or reply.count("```", 0, start) % 2 or Docstrings(reply[:start]).is_open:
        return []
    answer = _ANSWER_CLOSES.split(reply[start:], maxsplit=1)[0]
    signs = (_SCRIPT_STATEMENT, _BODY_STATEMENT, _BINDING, _ENDS_STATEMENT)
    if fenced_blocks(answer) or not any(sign.search(answer) for sign in signs):
        return []
    return marked_up_blocks(answer) or [Block("", answer.rstrip() + "\n")]


def defines(code: str, name: str) -> bool:
    """Whether Python `code` binds `name` at its top level."""
    return name in code and name in top_level_names(code)


def top_level_names(code: str) -> list[str]:
    """The functions, classes and variables of Python `code`, which need not be valid."""
    return ["".join(groups) for groups in _BINDING.findall(code)]


def with_stub(stub: str, code: str, entry_point: str) -> tuple[str, str]:
    """The prelude and the program for an answer to `stub`: a whole function, or only its body.

    A whole function still gets the stub's imports and helpers, but is compiled on its own.
    """
    is_whole = defines(code, entry_point) and not code.lstrip("\r\n").startswith((" ", "\t"))
    return (stub, code) if is_whole else ("", stub + code)


def extract_script(reply: str) -> str:
    """The Python program of a reply that was asked for no particular function."""
    return _whole_if_python(reply, _script(reply))


def _script(reply: str) -> str:
    blocks = code_blocks(reply) or marked_up_blocks(reply)
    if not blocks:
        lines = _before_closing_fence(reply).split("\n")
        is_code = [bool(line.strip()) and not _is_prose(line) for line in lines]
        first = is_code.index(True) if any(is_code) else 0
        start = first if any(map(str.strip, lines[:first])) else 0
        code = "\n".join(lines[start : _end_of_code(lines, first)])
        return code if _SCRIPT_STATEMENT.search(code) else ""
    for tags in (PYTHON_TAGS, ("",)):
        # Blocks of sample input and output often follow the program.
        scripts = [
            b.code for b in blocks if b.language in tags and _SCRIPT_STATEMENT.search(b.code)
        ]
        if scripts:
            return scripts[-1]
    return blocks[-1].code


def extract_module(reply: str, likely_names: Iterable[str]) -> str:
    """The Python module of a reply that was asked for no particular names."""
    codes = [block.code for block in code_blocks(reply) or marked_up_blocks(reply)] or [reply]
    names = [n for n in dict.fromkeys(likely_names) if any(defines(code, n) for code in codes)]
    if not names:
        # The module is often followed by an example of its use, or by tests.
        own = [code for code in codes if not _USES_SOLUTION.search(code)]
        definitions = [name for code in own for name in _FUNCTION_OR_CLASS.findall(code)]
        names = definitions[-1:] or [name for code in own for name in top_level_names(code)][:1]
    return extract_python(reply, *names) if names else extract_script(reply)


def extract_python(reply: str, entry_point: str, *also_wanted: str) -> str:
    """The reply's last definition of `entry_point`, or else a body for it; "" if it has neither."""
    chosen = _definition(reply, entry_point)
    for name in also_wanted:
        if not defines(chosen, name) and defines(other := _definition(reply, name), name):
            chosen += "\n" + other
    return _whole_if_python(reply, chosen)


def _definition(reply: str, entry_point: str) -> str:
    if _starts_as_body(reply):
        return _before_closing_fence(reply)
    blocks = code_blocks(reply) or marked_up_blocks(reply)
    if not blocks:
        return _unfenced(_before_closing_fence(reply), entry_point)
    tagged = [block.code for block in blocks if block.language in (*PYTHON_TAGS, "")]
    candidates = tagged or [block.code for block in blocks]
    defining = [n for n, code in enumerate(candidates) if defines(code, entry_point)]
    for position in reversed(defining):
        if len(candidates) == 1 or _implements(candidates[position], entry_point):
            return _with_helpers(candidates, position, entry_point)
    outside = _before_closing_fence(reply)
    if defines(outside, entry_point) and not (defining and outside == reply):
        return _unfenced(outside, entry_point)
    others = [code for code in candidates if not defines(code, entry_point)]
    for code in reversed(others):
        if defines(whole := textwrap.dedent(code), entry_point):
            return whole
    if bodies := [code for code in others if _is_body(code, beside_stub=bool(defining))]:
        return bodies[-1]
    if defining:
        return _with_helpers(candidates, defining[-1], entry_point)
    return candidates[0]


def is_bare_python(text: str) -> bool:
    """Whether all of it is Python, with any fence or tag only in its strings and comments."""
    return not text.startswith("`") and all(
        is_valid(each) and not _ONLY_LOOKS_VALID.match(each, len(comments_above(each)))
        for each in top_level_statements(text)
    )


def _whole_if_python(reply: str, code: str) -> str:
    """`code` was chosen from `reply`, perhaps by what only seemed to be fences or sentences."""
    is_part = code and code != reply
    is_whole = is_part and is_bare_python(reply) and without_commentary(reply).strip()
    return reply if is_whole else code


def _is_body(code: str, beside_stub: bool) -> bool:
    return bool(_BODY_STATEMENT.search(code)) and (not beside_stub or code[0].isspace())


def without_commentary(code: str) -> str:
    """Python code less its comments and docstrings."""
    return _COMMENTARY.sub("", code)


def _implements(code: str, name: str) -> bool:
    """False for a quoted stub, and for a use such as `add = add(2, 3)`."""
    lines = filter(None, map(str.rstrip, without_commentary(code).split("\n")))
    bare, name = "\n".join(lines), re.escape(name)
    stub = (
        rf"^(?:async +)?def +{name} *\((?:[^()]++|\([^()]*+\))*\)[^:\n]*+:"
        r"(?:\s*+(?:pass|\.\.\.|raise NotImplementedError.*+))*(?=\n\S|\Z)"
    )
    rest = re.sub(rf"{stub}|^{name} *=.*(?<![\w.]){name}\b.*", "", bare, flags=re.MULTILINE)
    is_recursive_lambda = re.search(rf"^{name} *= *lambda\b", bare, re.MULTILINE)
    return rest == bare or bool(is_recursive_lambda) or defines(rest, name)


def _starts_as_body(reply: str) -> bool:
    """Whether the reply continues the prompt's function, as a base model's does."""
    first = next((line for line in reply.split("\n", 50) if line.strip()), "")
    if not first.startswith(("  ", "\t")) or first.lstrip().startswith(("```", "~~~")):
        return False
    return not (_SENTENCE.match(first.lstrip()) and fenced_blocks(reply) and "```" in reply)


def _before_closing_fence(text: str) -> str:
    return re.split(r"(?m)^```", text, maxsplit=1)[0]


def _with_helpers(blocks: list[str], chosen: int, entry_point: str) -> str:
    """Add the other blocks that define a name which the chosen code uses and does not define."""
    if len(blocks) == 1:
        return blocks[0]
    taken = {chosen}
    used, bound = set(_WORDS.findall(blocks[chosen])), set(_bound_names(blocks[chosen]))
    # Earlier blocks come first and the nearest wins, as a later draft replaces an earlier one.
    for position in [*reversed(range(chosen)), *range(chosen + 1, len(blocks))]:
        names = set(_bound_names(blocks[position]))
        if used & names - bound:
            words = set(_WORDS.findall(blocks[position]))
            if entry_point not in words:
                taken.add(position)
                used |= words
                bound |= names
    return "\n".join(blocks[index] for index in sorted(taken))


def _bound_names(code: str) -> Iterator[str]:
    for line in code.split("\n"):
        if definition := re.match(r"(?:def|class) +(\w+)|([A-Z][A-Z\d_]*+) *+=[^=]", line):
            yield definition[1] or definition[2]
        elif imported := re.match(r"(?:from +\S+ +)?import +([^#]+)", line):
            for item in filter(str.strip, imported[1].split(",")):
                yield item.split()[-1].partition(".")[0].strip("()")


def _unfenced(reply: str, entry_point: str) -> str:
    """Code with no fence around it, less any prose before and after."""
    if not defines(reply, entry_point):
        if defines(stripped := reply.lstrip(), entry_point):
            return _unfenced(stripped, entry_point)
        return reply if _BODY_STATEMENT.search(reply) or _DEFINITION.search(reply) else ""
    lines = reply.split("\n")
    # With its line break, since a binding may end with its `=`.
    defining = [n for n, line in enumerate(lines) if defines(f"{line}\n", entry_point)]
    start = next((n for n in range(defining[0]) if _TOP_LEVEL_CODE.match(lines[n])), defining[0])
    if not any(map(_is_prose, lines[:start])) or Docstrings("\n".join(lines[:start])).is_open:
        start = 0
    return "\n".join(lines[start : _end_of_code(lines, defining[-1])])


def _end_of_code(lines: list[str], known_code: int) -> int:
    docstrings = Docstrings("\n".join(lines[: known_code + 1]))
    for number in range(known_code + 1, len(lines)):
        line, is_continued = lines[number], lines[number - 1].endswith("\\")
        if line and not (docstrings.is_open or is_continued) and _is_prose(line):
            return number
        docstrings.read(line)
    return len(lines)


def _is_prose(line: str) -> bool:
    return bool(_SENTENCE.match(line) or _PROSE.match(line)) and not _LIKE_PROSE.match(line)
