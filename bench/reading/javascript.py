"""Cuts JavaScript down to a function and what it needs, without the examples that follow it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

# No quote that is escaped starts a search, and an open literal matches, so the time is linear.
NOT_CODE = re.compile(
    r"//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)"
    r"""|(?<!\\)(?:"(?:\\[\s\S]|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\[\s\S]|[^`\\])*`)"""
    r"|(?:(?<=[(,=:!&|?])|(?<=\breturn)|(?<==>)) *+"
    r"/(?![/*])(?:\\.|\[(?:\\.|[^\]\\\n])*\]?|[^/\\\[\n])+/?"
)
"""Comments, strings and regular expressions."""

_BRACKET_OR_NEXT_LINE = re.compile(r"[][(){}]|\n(?=[\w$(\[])(?!(?:else|catch|finally)\b)")
_GOES_ON = tuple("=,.+-*/%?:&|>")
_NAME = re.compile(r"(?<![\w$])(?<![^.]\.)[A-Za-z_$][\w$]*+")
_MAY_CHANGE = re.compile(_NAME.pattern + r"(?= *+(?:[.\[]|[-+*/%|&]?=(?![=>])|\+\+|--))")
_DECLARATION = re.compile(
    r"\b(?:(?:function\b[ *]*+|(?:class|const|let|var|import) ++)(?:\* as )?"
    r"([\w$]++|[{\[][^{}\[\]]*+[}\]]))"
)
_PARAMETERS = re.compile(r"(?:\bfunction\b[\w$ *]{0,80}+|(?=\([^()]*+\) *+=>))\(([^()=]*+)")
_FUNCTION = re.compile(
    r"(?:export (?:default )?)?(?:(?:async )?function\b|class\b"
    r"|(?:const|let|var) ++[\w$]++ *+= *+(?:async *+)?(?:function\b|(?:\([^()]*+\)|[\w$]++) *+=>))"
)
_ASKS = frozenset(("prompt", "readline", "process", "document", "window"))
_SHOWS = frozenset(("console", "alert", "assert", "expect", "describe", "test", "it"))
_MOST_STATEMENTS = 4000


class _Statement(NamedTuple):
    text: str
    declares: set[str]
    names: set[str]
    """Those that it uses, less its own variables and parameters."""
    may_change: set[str]
    first_name: str
    is_function: bool


def without_examples(code: str, name: str) -> str:
    """Leaves out the statements after the function `name` that show it at work."""
    spans = list(_spans(plain := NOT_CODE.sub(_blank, code)))
    if not 1 < len(spans) <= _MOST_STATEMENTS:
        return code
    statements = [_statement(code[span], plain[span]) for span in spans]
    first = next((n for n, each in enumerate(statements) if name in each.declares), len(spans))
    needed = _needed_names(statements, name)
    variables = {n for each in statements if not each.is_function for n in each.declares} & needed
    own = {n for each in statements[: first + 1] for n in each.declares} & needed
    signs = ((_ASKS | _SHOWS) - own) | {name}
    kept = statements[: first + 1]
    for each in statements[first + 1 :]:
        is_import = each.declares and ("require" in each.names or each.first_name == "import")
        is_example = is_import or each.names & signs
        if not is_example or each.declares & needed or _is_set_up(each, name, variables):
            kept.append(each)
        else:
            signs |= each.declares
    return "".join(each.text for each in kept)


def _is_set_up(statement: _Statement, name: str, variables: set[str]) -> bool:
    """Whether it may change the function `name` or its `variables`."""
    if statement.first_name == name:
        return bool(re.match(r"[\w$.]++ *+=", statement.text))
    if statement.first_name in _SHOWS or statement.names & _ASKS:
        return False
    is_trial = statement.declares and name in statement.names
    return bool(statement.may_change & variables and not is_trial)


def _blank(found: re.Match[str]) -> str:
    """As long as what it stands for. A literal ends an expression, and a comment does not."""
    is_comment = found[0].startswith(("//", "/*"))
    return (" " if is_comment else "0") * len(found[0])


def _spans(plain: str) -> Iterator[slice]:
    """Those of the top-level statements that start a line."""
    start = line = depth = 0
    for part in _BRACKET_OR_NEXT_LINE.finditer(plain):
        if part[0] != "\n":
            depth += 1 if part[0] in "([{" else -1
        elif depth == 0:
            before, line = plain[line : part.start()].rstrip(), part.end()
            if not before.endswith(_GOES_ON) or before.endswith(("++", "--")):
                yield slice(start, line)
                start = line
    yield slice(start, len(plain))


def _statement(text: str, plain: str) -> _Statement:
    plain = plain.lstrip()
    declared = [set(_NAME.findall(names)) for names in _DECLARATION.findall(plain)]
    parameters = _NAME.findall(",".join(_PARAMETERS.findall(plain)))
    names = _NAME.findall(plain)
    is_declaration = _DECLARATION.match(re.sub(r"^(?:(?:export|default|async) )+", "", plain))
    return _Statement(
        text,
        declares=declared[0] if is_declaration else set(),
        names=set(names).difference(*declared, parameters),
        may_change=set(_MAY_CHANGE.findall(plain)).difference(*declared, parameters),
        first_name=names[0] if names else "",
        is_function=bool(_FUNCTION.match(plain)),
    )


def _needed_names(statements: list[_Statement], name: str) -> set[str]:
    """Those that the function uses, or that the declarations of these use in turn."""
    declarations = defaultdict(list)
    for each in statements:
        for declared in each.declares:
            declarations[declared].append(each)
    needed, waiting = {name}, [name]
    while waiting:
        for each in declarations.pop(waiting.pop(), ()):
            waiting += each.names - needed
            needed |= each.names
    return needed
