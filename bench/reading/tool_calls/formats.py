"""How each model family marks a call, from its chat template.

The patterns are regular expressions. All repeats have a bound, so no match is long.
"""

from typing import NamedTuple

WORD = r"[^\W\d][\w.\-]{0,127}+"
NAME = rf"(?P<name>{WORD})"
NEVER = "(?!)"
GAP = r"\s{0,40}+"
MARKUP = r"(?:<{1,2}(?!(?:code|b|i|em|strong)>)[^<>\s]{1,60}>{1,2}|\[/?[A-Z_]{4,30}\])"
"""A tag or a token of any family, known or not."""
_KEY = r"(?P<key>[^\s<>\"'/][^<>\"'\n]{0,127}+)"
_ATTRIBUTES = r"(?P<attributes>[^<>\n]{0,200}+)"
_QUOTE = r"[\"']?"
_BAR = "[|\uff5c]"  # DeepSeek's and Step's tokens have the full-width one.


def _token(words: str) -> str:
    """`<|words|>`, however its bars and the spaces between its words are written."""
    return f"<{_BAR}(?:{words.replace(' ', '[_▁ ]')}){_BAR}>"


def _tag(names: str, rest: str = "", *, slash: str = "") -> str:
    """`<name>`, with any maker's prefix or suffix: `<seed:name>`, `<longcat_name>`, `<name:x>`."""
    prefix = rf"(?:[a-z]{{1,12}}[:|_]|{_BAR}[A-Z]{{4}}{_BAR} ?)?"
    return rf"<{slash}{prefix}(?:{names})(?::\w{{1,20}})?{rest}>"


def _end_tag(names: str) -> str:
    return _tag(names, slash="/")


class Format(NamedTuple):
    """With a `name` in the opening, one call's arguments follow it: JSON, or tags.

    With none, a block follows: calls in JSON or Python, or another format's opening.
    """

    families: str
    opening: str
    closing: str = NEVER
    is_common_text: bool = False
    """Other text can look like this, so its `name` and any `parameter` must be a tool's."""
    has_bare_words: bool = False
    """Keys have no quotes, and strings have a token for a quote."""


def _plamo(words: str) -> str:
    return rf"<\|plamo:{words}:plamo\|>"


_BLOCK = r"(?i:(?:tool|function)[_\-]?calls?|tool_use|tool_code)|(?<= )calls"
_TOOL_NAME = "(?:tool_|function_)?name"
_SEPARATOR = _token("tool sep")
_CALL_BEGIN, _CALL_END = _token("tool call begin"), _token("tool call end")
_HARMONY_HEADER = rf"(?:{GAP}(?:<\|(?:channel|constrain|message)\|>|commentary|analysis|json|code))"

# The first row that fits is used.
FORMATS = (
    Format(
        "Qwen3-Coder, Qwen3.5, Seed-OSS, Nemotron 3, Step 3.5, Granite 4.2, Llama 3, Functionary",
        rf"<function={_QUOTE}{NAME}{_QUOTE}{GAP}(?:>|(?=\{{))",
        _end_tag("function|tool_call"),
    ),
    Format(
        "DeepSeek V3.2 and V4, MiniMax M2 and M3, Step 3, Claude, ERNIE, dots, GigaChat, Muse",
        _tag("invoke", rf" name={_QUOTE}{NAME}{_QUOTE}{_ATTRIBUTES}"),
        _end_tag("invoke"),
    ),
    Format(
        "GLM, Hunyuan 3, Ling, Laguna, Spark, K2 Horizon",
        rf"{_tag('tool_call')}{GAP}{NAME}{GAP}(?:{_tag('tool_sep')}{GAP})?(?=[<{{])",
        _end_tag("tool_call"),
    ),
    Format(
        "Mistral from Small 3.2 on",
        rf"\[TOOL_CALLS\]{GAP}{NAME}(?:\[CALL_ID\]\w{{0,64}})?{GAP}(?:\[ARGS\]|(?=\{{))",
    ),
    Format("DeepSeek V3 and R1", rf"(?:{_CALL_BEGIN}{GAP})?function{_SEPARATOR}{NAME}", _CALL_END),
    Format("Step 3", rf"{_CALL_BEGIN}{GAP}function{_SEPARATOR}(?=<)", _CALL_END),
    Format("DeepSeek V3.1", rf"{_CALL_BEGIN}{GAP}{NAME}{GAP}{_SEPARATOR}", _CALL_END),
    Format(
        "Kimi K2",
        rf"{_CALL_BEGIN}{GAP}{NAME}(?::\d{{1,9}})?{GAP}{_token('tool call argument begin')}",
        _CALL_END,
    ),
    Format("Kimi K2, without special tokens", rf"functions\.{NAME}:\d{{1,9}}{GAP}(?=\{{)"),
    Format(
        "Kimi K3",
        rf'<\|open\|>call tool="{NAME}"{_ATTRIBUTES}<\|sep\|>',
        r"<\|close\|>call<\|sep\|>",
    ),
    Format("gpt-oss, LLM-jp", rf"to=functions\.{NAME}{_HARMONY_HEADER}{{0,6}}", _token("call")),
    Format(
        "gpt-oss, for a tool outside `functions`",
        rf"to=(?:(?<=commentary to=)|(?<=analysis to=)|(?={WORD}<\|channel\|>))"
        rf"(?!assistant|user){NAME}{_HARMONY_HEADER}{{0,6}}",
        _token("call"),
    ),
    Format(
        "Gemma 4, FunctionGemma",
        rf"<(?:\|tool_call|start_function_call)>{GAP}call[: ]{NAME}{GAP}(?=\{{)",
        r"<tool_call\|>|<end_function_call>",
        has_bare_words=True,
    ),
    Format(
        "Gemma 4, without special tokens",
        rf"call:{NAME}(?=\{{)",
        is_common_text=True,
        has_bare_words=True,
    ),
    Format(
        "Solar",
        rf"<\|tool_call:begin\|>[\w\-]{{0,64}}<\|tool_call:name\|>{NAME}<\|tool_call:args\|>",
        _token("tool_call:end"),
    ),
    Format(
        "PLaMo 3",
        rf"{_plamo('begin_tool_name')}{NAME}{_plamo('end_tool_name')}{GAP}"
        rf"{_plamo('begin_tool_arguments')}(?:<\|plamo:constrain\|>json)?(?:<\|plamo:msg\|>)?",
        _plamo("end_tool_arguments"),
    ),
    Format(
        "MiniCPM",
        rf"<(?:function|tool|tool_call) name={_QUOTE}{NAME}{_QUOTE}{_ATTRIBUTES}>",
        _end_tag("function|tool|tool_call"),
        is_common_text=True,
    ),
    Format(
        "MiroThinker, Claude 2",
        rf"<(?:invoke>{GAP}<)?{_TOOL_NAME}>{NAME}</{_TOOL_NAME}>{GAP}<(?:arguments|parameters)>",
        _end_tag("arguments|parameters"),
        is_common_text=True,
    ),
    Format(
        "A name in a tag, or after a label, and then JSON",
        rf"(?:<function>|Function: |Tool: ){NAME}(?:</function>|\nArguments:)(?={GAP}\{{)",
        is_common_text=True,
    ),
    Format("Functionary 3.2", rf">>>{NAME}\n(?=\{{)", is_common_text=True),
    Format("Qwen-Agent", rf"✿FUNCTION✿:{GAP}{NAME}{GAP}✿ARGS✿:"),
    Format("ReAct", rf"Action:{GAP}{NAME}{GAP}Action Input:", is_common_text=True),
    Format(
        "Hermes, Qwen, Granite, Hunyuan, LongCat, Nemotron, MiniMax M1, Olmo, Jamba, Apriel, xLAM",
        _tag(_BLOCK, r'(?: id="[\w\-]{0,64}")?'),
        _end_tag(_BLOCK),
    ),
    Format("Mistral", r"\[TOOL_CALLS\]"),
    Format("LM Studio", r"\[TOOL_REQUEST\]", r"\[END_TOOL_REQUEST\]"),
    Format("Pangu", r"\[unused11\]", r"\[unused12\]"),
    Format("HyperCLOVA X", r"-> tool/function_call\b"),
    Format("Gorilla OpenFunctions", "<<function>>"),
    Format("PLaMo 3", _plamo("begin_tool_requests?")),
    Format("Llama 3 and 4", _token("python tag|python start"), _token("python end|eom id")),
    Format("Granite 3, Phi-4-mini, Solar", _token("tool calls?"), _token("/tool calls?")),
    Format("Phi-4-mini, FireFunction", rf"functools(?= ?\[{GAP}(?:\{{|\Z))"),
    Format("LFM2", _token("tool call start"), _CALL_END),
    Format("Cohere", _token("START ACTION"), _token("END ACTION")),
    Format("InternLM", rf"<\|action_start\|>(?:{GAP}<\|plugin\|>)?", _token("action end")),
    Format("Apertus", _token("tools prefix"), _token("tools suffix")),
    Format("GigaChat 3", rf"{_token('function call')}|function call<\|role_sep\|>"),
    Format("Inkling", _token("content invoke tool json"), _token("end message")),
    Format("Gemma 3, Gemini", r"```tool_(?:code|calls?)\b", "```"),
    Format("DeepSeek, Kimi K2, Step 3", _token("tool calls (?:section )?begin")),
    Format("Kimi K3", r"<\|open\|>tools<\|sep\|>"),
    Format(
        "An opening above, broken or cut off before the end of the name",
        rf"{_CALL_BEGIN}|<\|tool_call>|<start_function_call>|<\|tool_call:begin\|>|<function="
        rf"|{_tag('invoke', ' name=').removesuffix('>')}|<\|open\|>call |✿FUNCTION✿"
        rf"|to=functions\b|(?<!\}})<tool_call(?=\s{{0,9}}(?:\{{|\Z))",
    ),
    Format(
        "A tag that is the tool's name",
        rf"<{NAME}(?:>(?={GAP}\{{)|(?:>|(?= ))(?={GAP}(?:<|(?<= ))(?P<parameter>{WORD})[>=]))",
        rf"</{WORD}>",
        is_common_text=True,
    ),
)


OPENINGS_BEGIN = r"[<\[`>✿]|-> |to=|call:|func|Action:|Function:|Tool:"
"""Every opening begins with one of these, which lets a search pass quickly over prose."""


class ArgumentTags(NamedTuple):
    """The tags around one argument. If the closing has a key, it must be the opening's."""

    families: str
    opening: str
    closing: str


ELEMENTS = ArgumentTags("MiniMax M3, Claude 2", rf"<(?P<key>{WORD})>", rf"</(?P<closed>{WORD})>")
ARGUMENT_TAGS = (
    ArgumentTags("Qwen3-Coder, Seed-OSS", rf"<parameter={_QUOTE}{_KEY}{_QUOTE}>", "</parameter>"),
    ArgumentTags(
        "DeepSeek, MiniMax M2, Step 3, Claude, MiniCPM",
        _tag("parameter|param", rf" name={_QUOTE}{_KEY}{_QUOTE}{_ATTRIBUTES}"),
        _end_tag("parameter|param"),
    ),
    ArgumentTags(
        "GLM, Hunyuan 3, K2 Horizon",
        rf"{_tag('arg_key|param_key')}{GAP}{_KEY}{_end_tag('arg_key|param_key')}{GAP}"
        rf"(?:{_tag('arg_type')}[^<]{{0,80}}{_end_tag('arg_type')}{GAP})?"
        rf"{_tag('arg_value|param_value')}",
        _end_tag("arg_value|param_value"),
    ),
    ArgumentTags(
        "Kimi K3",
        rf'<\|open\|>argument key="{_KEY}"{_ATTRIBUTES}<\|sep\|>',
        r"<\|close\|>argument<\|sep\|>",
    ),
    ELEMENTS,
)

TAG_PREFIX = "]<]minimax[>["
"""MiniMax M3 writes this token before every tag of a call."""
STRING_TOKENS = ('<|"|>', "<escape>")
"""Gemma's quotes."""

# The keys of a call in JSON, and what models put around a tool's name.
NAME_KEYS = (
    *("name", "tool_name", "function_name", "func_name", "recipient_name"),
    *("function", "tool", "action", "method"),
)
ARGUMENT_KEYS = (
    *("arguments", "parameters", "args", "params", "input", "kwargs"),
    *("tool_input", "tool_args", "tool_arguments", "function_args", "action_input"),
)
WRAPPER_KEYS = (
    *("tool_calls", "tool_call", "tool_uses", "function_calls", "function_call", "functionCall"),
    *("function", "functions", "calls", "command"),
)
OTHER_KEYS = ("id", "call_id", "tool_call_id", "type", "index")
# Command R declines with the first two, and a model that has to write JSON with the others.
NO_CALL_NAMES = ("directly-answer", "directly_answer", "none", "null", "n/a", "error")
# Those without a dot run into the name where a server drops the token between them.
NAME_PREFIXES = ("functions.", "default_api.", "tools.", "function")
NAME_SUFFIXES = (".call", "json", "commentary")
