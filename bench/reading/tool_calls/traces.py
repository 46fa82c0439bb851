"""Signs that a reply attempts a call, where no call could be found in it."""

from bench.reading.tool_calls import context
from bench.reading.tool_calls.cursor import compiled, search
from bench.reading.tool_calls.formats import GAP, NAME, NEVER, WORD
from bench.reading.tool_calls.offered import Offered

_FENCE = rf"(?:```\w{{0,9}}{GAP})?"
_CUT_IN_NAME = rf"{GAP}{_FENCE}(?:\[|\[?{GAP}\{{{GAP}[\"']name[\"']:{GAP}[\"']){NAME}"
# `[name a=1]` and the like, `[name]`, an assignment, ReAct's first form, and YAML.
_MISSHAPEN = (
    rf"{_FENCE}[\[{{]{GAP}(?:{WORD}={GAP})?[\"']?{NAME}[\"']?(?:\(|[,: ]{{1,2}}){WORD}=",
    rf"\[{NAME}\]{GAP}\Z",
    rf"{WORD} = {NAME}\({WORD}=",
    rf"Action: {NAME}\[",
    rf"{_FENCE}(?:- )?(?:name|tool|function): {NAME}{GAP}(?:arguments|parameters):",
)
_PART_OF_A_CALL = (
    r"<[|\uff5c](?![^<>]{0,40}(?i:end|res[pu]|output))[^<>\s]{0,30}(?i:tool|function)[^<>\s]{0,40}>"
    r"|<arg_key>|<parameter="
)


def opens_like_call(text: str, offered: Offered) -> bool:
    """Whether the reply starts a call in a shape that no format has, or is cut in the name."""
    if cut := compiled(_CUT_IN_NAME).fullmatch(text):
        return offered.has_name_starting(cut["name"])
    openings = (compiled(GAP + shape).match(text) for shape in _MISSHAPEN)
    return any(opening and opening["name"] in offered for opening in openings)


def has_stray_token(text: str) -> bool:
    """Whether it uses a token for calls that no format has, or an argument's tag on its own."""
    token = search(_PART_OF_A_CALL, text, 0)
    if token is None or text.count("```", 0, token.start()) % 2:
        return False
    start, end = token.span()
    return not (context.is_mention(text, start, end, NEVER) or context.is_example(text, start))
