"""Chooses the code in a reply. It never repairs it."""

import hashlib
import io
import keyword
import re
import textwrap
import tokenize
from collections.abc import Iterable, Iterator
from typing import NamedTuple

PYTHON_TAGS = ("python", "python3", "py", "py3")

_FENCE = re.compile(r"(?P<before>.*?)(?P<marks>`{3,}|^[ \t]*~{3,})(?P<after>[^`]*)")
_SPAN = re.compile(r"(?<!`)(`{3,})(?P<code>[^`]+)\1(?!`)")
_CODE_AFTER_TAG = re.compile(r"(?:(python3?|py3?) +)?((?:async def|def|class|import|from) .*)")
_ONE_LINE = re.compile(r"(?:(python3?|py3?) )?(.*(?:\(|\breturn\b|=).*)")
_MARKED_UP = re.compile(
    r"(?:^|(?<=: ))(?:(?:<pre>)?<(?:code|python)\b[^>\n]*>|\[(?:python|code)\])[ \t]*?\n?"
    r"(.*?)(?:</(?:code|python)>|\[/(?:python|code)\]|\Z)",
    re.MULTILINE | re.DOTALL | re.IGNORECASE,
)
_TAG = re.compile(r"[\s{.]*([\w+#-]*)")
_TOP_LEVEL_CODE = re.compile(r"(?:async def|def|class|import|from \S+ import)\b|[@#]|\w+ *=[^=]")
_DEFINITION = re.compile(r"^(?:def|class|import|from) ", re.MULTILINE)
_BINDING = re.compile(r"^(?:(?:async +)?def +(\w+) *[(\[]|class +(\w+)|(\w+) *=[^=])", re.MULTILINE)
_FUNCTION_OR_CLASS = re.compile(r"^(?:async +def|def|class) +(\w+)", re.MULTILINE)
_USES_SOLUTION = re.compile(r"^(?:from|import) +solution\b", re.MULTILINE)
_SCRIPT_STATEMENT = re.compile(r"\b(?:print|write|writelines)\(|^(?:def|class|import|from) ", re.M)
_BODY_STATEMENT = re.compile(r"^[ \t]*(?:return|yield)\b", re.MULTILINE)
# A line of words, which no Python statement is.
_SENTENCE = re.compile(r"(?:\*\*|\d+\. |- )?[A-Z][a-z']*[,:]? [A-Za-z`']+[ ,:.]|\w+[.!:]\s*$")
# Markdown, or two words side by side of which neither is a keyword.
_WORD = rf"(?!(?:{'|'.join(keyword.kwlist)}|match|type|print)\b)[^\W\d]\w*"
_PROSE = re.compile(rf"\*\*\w|`|[-*>] |\d+[.)] |-{{3,}}\s*$|{_WORD} {_WORD}\b")
_COMMENTARY = re.compile(r"\"\"\".*?\"\"\"|'''.*?'''|#[^\n]*", re.DOTALL)
_LAYOUT_TOKENS = (tokenize.INDENT, tokenize.DEDENT, tokenize.NEWLINE)


class Block(NamedTuple):
    language: str
    code: str


def fenced_blocks(reply: str) -> list[Block]:
    """The Markdown code blocks of a reply. The last may be left open.

    Code that is fenced within one line counts only if there is no other.
    """
    blocks = []
    one_liners: list[Block] = []
    opening: re.Match[str] | None = None
    lines: list[str] = []
    for line in reply.replace("\r\n", "\n").split("\n"):
        if opening is None and "```" in line:
            one_liners += _one_liners(line)
            line = _SPAN.sub("_", line)
        fence = _FENCE.fullmatch(line) if "```" in line or "~~~" in line else None
        if opening is None:
            if fence and _opens(fence):
                glued = _CODE_AFTER_TAG.fullmatch(fence["after"])
                opening, lines = fence, [glued[2]] if glued else []
        elif fence and _closes(fence, opening, lines):
            blocks.append(_block(opening, [*lines, fence["before"]]))
            opening = None
        else:
            lines.append(line)
    if opening:
        blocks.append(_block(opening, lines))
    return [block for block in blocks if block.code.strip()] or one_liners


def marked_up_blocks(reply: str) -> list[Block]:
    """The code between tags such as <code> or [PYTHON]."""
    return [
        Block("", found[1].rstrip() + "\n")
        for found in _MARKED_UP.finditer(reply.replace("\r\n", "\n"))
        if found[1].strip() and not _in_docstring([found.string[: found.start()]])
    ]


def _one_liners(line: str) -> Iterator[Block]:
    for span in _SPAN.finditer(line):
        ends_line = not line[span.end() :].strip(" \t.")
        if ends_line and (code := _ONE_LINE.fullmatch(span["code"])):
            yield Block(code[1] or "", code[2].rstrip() + "\n")


def _opens(fence: re.Match[str]) -> bool:
    """A fence that is only spoken of has a sentence around it."""
    after = fence["after"]
    if len(after.split()) <= 2:
        return True
    return not fence["before"].strip() and (not after[0].isspace() or "=" in after)


def _closes(fence: re.Match[str], opening: re.Match[str], lines: list[str]) -> bool:
    if not fence["marks"].strip().startswith(opening["marks"].strip()):
        return False
    if fence["before"].strip():  # Glued to the last line of code.
        return not fence["after"].strip()
    # An indented fence inside a docstring belongs to the code.
    return not (_indent(fence[0]) > _indent(opening[0]) and _in_docstring(lines))


def _in_docstring(lines: list[str]) -> bool:
    return any(sum(line.count(quotes) for line in lines) % 2 for quotes in ('"""', "'''"))


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _block(opening: re.Match[str], lines: list[str]) -> Block:
    margin = opening[0][: _indent(opening[0])]  # A block in a list item is indented as a whole.
    if margin and all(line.startswith(margin) for line in lines if line.strip()):
        lines = [line.removeprefix(margin) for line in lines]
    tag = _TAG.match(opening["after"])
    return Block(tag[1].lower() if tag else "", "\n".join(lines).rstrip() + "\n")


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
    blocks = fenced_blocks(reply) or marked_up_blocks(reply)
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
    codes = [block.code for block in fenced_blocks(reply) or marked_up_blocks(reply)] or [reply]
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
    return chosen


def _definition(reply: str, entry_point: str) -> str:
    if _starts_as_body(reply):
        return _before_closing_fence(reply)
    blocks = fenced_blocks(reply) or marked_up_blocks(reply)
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
    others = [code for position, code in enumerate(candidates) if position not in defining]
    for code in reversed(others):
        if defines(whole := textwrap.dedent(code), entry_point):
            return whole
    if bodies := [code for code in others if _is_body(code, beside_stub=bool(defining))]:
        return bodies[-1]
    if defining:
        return _with_helpers(candidates, defining[-1], entry_point)
    return candidates[0]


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
        rf"^(?:async +)?def +{name} *\((?:[^()]|\([^()]*\))*\)[^:\n]*:"
        r"(?:\s*(?:pass|\.\.\.|raise NotImplementedError.*))*(?=\n\S|\Z)"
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
    taken = {chosen}
    # Earlier blocks come first and the nearest wins, as a later draft replaces an earlier one.
    for position in [*reversed(range(chosen)), *range(chosen + 1, len(blocks))]:
        code = "\n".join(blocks[index] for index in taken)
        needed = set(re.findall(r"\w+", code)) - set(_bound_names(code))
        helper = blocks[position]
        if needed.intersection(_bound_names(helper)) and not re.search(
            rf"\b{re.escape(entry_point)}\b", helper
        ):
            taken.add(position)
    return "\n".join(blocks[index] for index in sorted(taken))


def _bound_names(code: str) -> Iterator[str]:
    for line in code.split("\n"):
        if definition := re.match(r"(?:def|class) +(\w+)", line):
            yield definition[1]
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
    start = next(
        number
        for number, line in enumerate(lines)
        if _TOP_LEVEL_CODE.match(line) or defines(line, entry_point)
    )
    if not any(map(_is_prose, lines[:start])) or _in_docstring(lines[:start]):
        start = 0
    defined = max(number for number, line in enumerate(lines) if defines(line, entry_point))
    return "\n".join(lines[start : _end_of_code(lines, defined)])


def _end_of_code(lines: list[str], known_code: int) -> int:
    prose = (
        number
        for number in range(known_code + 1, len(lines))
        if _is_prose(lines[number])
        and not lines[number - 1].endswith("\\")
        and not _in_docstring(lines[:number])
    )
    return next(prose, len(lines))


def _is_prose(line: str) -> bool:
    if re.match(
        r"(?:else|try|except|finally)\b|\w+[,:] *[\w.\[\]]+(?:(?:, *| \| )[\w.\[\]]+)* *=", line
    ):
        return False
    return bool(_SENTENCE.match(line) or _PROSE.match(line))


def fenced(code: str, language: str = "python") -> str:
    marks = "```"
    while marks in code:
        marks += "`"
    return f"{marks}{language}\n{code.rstrip()}\n{marks}"


def source_digest(code: str) -> str:
    """The same for programs that differ only in comments and white space."""
    try:
        words = [
            tokenize.tok_name[token.type] if token.type in _LAYOUT_TOKENS else token.string
            for token in tokenize.generate_tokens(io.StringIO(code).readline)
            if token.type not in (tokenize.COMMENT, tokenize.NL)
        ]
    except (tokenize.TokenError, SyntaxError, ValueError, SystemError):
        words = code.split()
    return "source:" + hashlib.blake2b(ascii(words).encode(), digest_size=12).hexdigest()
