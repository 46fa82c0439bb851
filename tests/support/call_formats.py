"""Writes calls as each model family does. A writer takes a list of (name, arguments)."""

import json


def dumps(value):
    return json.dumps(value, ensure_ascii=False)


def text_of(value):
    return value if isinstance(value, str) else dumps(value)


def each(template, argument=None, *, between="", around="%s"):
    """A writer that fills in `template` for each call."""

    def write(calls):
        parts = []
        for index, (name, given) in enumerate(calls):
            arguments = "".join(map(argument, given, given.values())) if argument else dumps(given)
            parts.append(template % {"name": name, "arguments": arguments, "index": index})
        return around % between.join(parts)

    return write


def tagged(template, show=text_of):
    return lambda key, value: template % (key, show(value))


def listed(around, name="name", arguments="arguments"):
    return lambda calls: around % dumps([{name: n, arguments: given} for n, given in calls])


def python(around, between=", ", call="%s(%s)", show=repr):
    def write(calls):
        keywords = [", ".join(f"{k}={show(v)}" for k, v in given.items()) for _, given in calls]
        names = [name for name, _ in calls]
        return around % between.join(call % pair for pair in zip(names, keywords, strict=True))

    return write


def gemma(opening, closing, quote):
    def show(value):
        if isinstance(value, dict):
            return "{" + ",".join(f"{key}:{show(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list):
            return f"[{','.join(map(show, value))}]"
        return f"{quote}{value}{quote}" if isinstance(value, str) else dumps(value)

    return lambda calls: "".join(f"{opening}call:{n}{show(given)}{closing}" for n, given in calls)


def element(key, value):
    if isinstance(value, dict):
        inner = "".join(map(element, value, value.values()))
    elif isinstance(value, list):
        inner = "".join(element("item", item) for item in value)
    else:
        inner = text_of(value)
    return f"]<]minimax[>[<{key}>{inner}]<]minimax[>[</{key}>"


def dsml_parameter(key, value):
    is_string = dumps(isinstance(value, str))
    return (
        f'<¦DSML¦parameter name="{key}" string="{is_string}">{text_of(value)}</¦DSML¦parameter>\n'
    )


def wide(write):
    """With the full-width bar of DeepSeek's tokens in place of ¦."""
    return lambda calls: write(calls).replace("¦", "\uff5c")


def openai(calls):
    functions = [{"name": name, "arguments": dumps(given)} for name, given in calls]
    entries = [{"id": "call_1", "type": "function", "function": one} for one in functions]
    return json.dumps({"role": "assistant", "content": None, "tool_calls": entries}, indent=2)


OBJECT = '{"name": "%(name)s", "arguments": %(arguments)s}'
LLAMA = '{"name": "%(name)s", "parameters": %(arguments)s}'
INVOKE = '<invoke name="%(name)s">\n%(arguments)s</invoke>\n'
PARAMETER = tagged('<parameter name="%s">%s</parameter>\n')
KEY_VALUE = tagged("<arg_key>%s</arg_key>\n<arg_value>%s</arg_value>\n")
DEEPSEEK = "<¦tool▁calls▁begin¦>%s<¦tool▁calls▁end¦>"

MARKED = {
    "Hermes": each(f"<tool_call>\n{OBJECT}\n</tool_call>", between="\n"),
    "LongCat": each(f"<longcat_tool_call>\n{OBJECT}\n</longcat_tool_call>", between="\n"),
    "MiniMax M1": each(OBJECT, between="\n", around="<tool_calls>\n%s\n</tool_calls>"),
    "Granite 20B": each(f"<function_call> {OBJECT}", between=" "),
    "Granite 3": listed("<|tool_call|>%s"),
    "Granite 3.1": listed("<tool_call>%s"),
    "Hunyuan A13B": listed("<tool_calls>%s</tool_calls>"),
    "Nemotron": listed("<TOOLCALL>%s</TOOLCALL>"),
    "Phi-4-mini": listed("<|tool_call|>%s<|/tool_call|>"),
    "FireFunction": listed("functools%s"),
    "Cohere": listed("<|START_ACTION|>%s<|END_ACTION|>", "tool_name", "parameters"),
    "InternLM": each(f"<|action_start|><|plugin|>\n{LLAMA}<|action_end|>"),
    "GigaChat 3": each(f"<|function_call|>{OBJECT}"),
    "Inkling": each(
        "<|message_model|>%(name)s<|content_invoke_tool_json|>"
        '{"name":"%(name)s","args":%(arguments)s}<|end_message|>'
    ),
    "Apertus": each(
        '{"%(name)s": %(arguments)s}', between=", ", around="<|tools_prefix|>[%s]<|tools_suffix|>"
    ),
    "Mistral Nemo": listed("[TOOL_CALLS] %s"),
    "Mistral Small 3.2": each("[TOOL_CALLS]%(name)s[CALL_ID]a1b2c3d4e[ARGS]%(arguments)s"),
    "Ministral 3": each("[TOOL_CALLS]%(name)s[ARGS]%(arguments)s"),
    "Mistral, no [ARGS]": each("[TOOL_CALLS]%(name)s%(arguments)s"),
    "Llama 3": each(LLAMA, between="; ", around="<|python_tag|>%s<|eom_id|>"),
    "Llama 3, function": each("<function=%(name)s>%(arguments)s</function>"),
    "Llama 3, built in": python("<|python_tag|>%s", "\n", "%s.call(%s)"),
    "Llama 4": python("<|python_start|>[%s]<|python_end|>"),
    "LFM2": python("<|tool_call_start|>[%s]<|tool_call_end|>"),
    "Olmo 3": python("<function_calls>%s</function_calls>", "\n", show=dumps),
    "Gemma 3": python("```tool_code\n%s\n```", "\n"),
    "Gemini": python("```tool_code\n%s\n```", "\n", "print(default_api.%s(%s))"),
    "Gemma 4": gemma("<|tool_call>", "<tool_call|>", '<|"|>'),
    "FunctionGemma": gemma("<start_function_call>", "<end_function_call>", "<escape>"),
    "Qwen3-Coder": each(
        "<tool_call>\n<function=%(name)s>\n%(arguments)s</function>\n</tool_call>",
        tagged("<parameter=%s>\n%s\n</parameter>\n"),
        between="\n",
    ),
    "Seed-OSS": each(
        "<seed:tool_call>\n<function=%(name)s>\n%(arguments)s</function>\n</seed:tool_call>",
        tagged("<parameter=%s>%s</parameter>\n", str),
        between="\n",
    ),
    "GLM-4.5": each("<tool_call>%(name)s\n%(arguments)s</tool_call>", KEY_VALUE, between="\n"),
    "Hunyuan 3": each(
        "<tool_call:x>%(name)s<tool_sep:x>\n%(arguments)s</tool_call:x>\n",
        tagged("<arg_key:x>%s</arg_key:x>\n<arg_value:x>%s</arg_value:x>\n"),
        around="<tool_calls:x>\n%s</tool_calls:x>",
    ),
    "K2 Horizon": each(
        "<ifm|tool_call>%(name)s\n%(arguments)s</ifm|tool_call>",
        tagged("<ifm|arg_key>%s</ifm|arg_key><ifm|arg_value>%s</ifm|arg_value>"),
        around="<ifm|tool_calls>%s</ifm|tool_calls>",
    ),
    "Claude": each(INVOKE, PARAMETER, around="<function_calls>\n%s</function_calls>"),
    "MiniMax M2": each(INVOKE, PARAMETER, around="<minimax:tool_call>\n%s</minimax:tool_call>"),
    "MiniMax M3": each(
        ']<]minimax[>[<invoke name="%(name)s">%(arguments)s]<]minimax[>[</invoke>\n',
        element,
        around="]<]minimax[>[<tool_call>\n%s]<]minimax[>[</tool_call>",
    ),
    "MiniCPM": each(
        '<function name="%(name)s">%(arguments)s</function>',
        tagged('<param name="%s"><![CDATA[%s]]></param>', str),
        between="\n",
    ),
    "MiroThinker": each(
        "<tool_name>%(name)s</tool_name>\n<arguments>\n%(arguments)s\n</arguments>\n"
    ),
    "DeepSeek V3": wide(
        each(
            "<¦tool▁call▁begin¦>function<¦tool▁sep¦>%(name)s\n```json\n%(arguments)s\n```"
            "<¦tool▁call▁end¦>",
            between="\n",
            around=DEEPSEEK,
        )
    ),
    "DeepSeek V3.1": wide(
        each(
            "<¦tool▁call▁begin¦>%(name)s<¦tool▁sep¦>%(arguments)s<¦tool▁call▁end¦>", around=DEEPSEEK
        )
    ),
    "DeepSeek V3.2": wide(
        each(
            '<¦DSML¦invoke name="%(name)s">\n%(arguments)s</¦DSML¦invoke>\n',
            dsml_parameter,
            around="<¦DSML¦function_calls>\n%s</¦DSML¦function_calls>",
        )
    ),
    "Step 3": wide(
        each(
            '<¦tool_call_begin¦>function<¦tool_sep¦><steptml:invoke name="%(name)s">\n'
            "%(arguments)s</steptml:invoke><¦tool_call_end¦>\n",
            tagged('<steptml:parameter name="%s">%s</steptml:parameter>\n'),
            around="<¦tool_calls_begin¦>\n%s<¦tool_calls_end¦>",
        )
    ),
    "Kimi K2": each(
        "<|tool_call_begin|>functions.%(name)s:%(index)s<|tool_call_argument_begin|>"
        "%(arguments)s<|tool_call_end|>",
        around="<|tool_calls_section_begin|>%s<|tool_calls_section_end|>",
    ),
    "Kimi K2, stripped": each("functions.%(name)s:%(index)s%(arguments)s"),
    "Kimi K3": each(
        '<|open|>call tool="%(name)s" index="%(index)s"<|sep|>%(arguments)s<|close|>call<|sep|>',
        tagged('<|open|>argument key="%s"<|sep|>%s<|close|>argument<|sep|>'),
        around="<|open|>tools<|sep|>%s<|close|>tools<|sep|>",
    ),
    "Solar": each(
        "<|tool_call:begin|>a1<|tool_call:name|>%(name)s<|tool_call:args|>%(arguments)s"
        "<|tool_call:end|>",
        around="<|tool_calls|>%s<|calls|>",
    ),
    "gpt-oss": each(
        "<|start|>assistant<|channel|>commentary to=functions.%(name)s <|constrain|>json"
        "<|message|>%(arguments)s<|call|>"
    ),
    "gpt-oss, recipient first": each(
        "<|start|>assistant to=functions.%(name)s<|channel|>commentary json"
        "<|message|>%(arguments)s<|call|>"
    ),
    "gpt-oss, stripped": each("assistantcommentary to=functions.%(name)s json%(arguments)s"),
    "gpt-oss, stripped, no space": each(
        "assistant to=functions.%(name)scommentary json%(arguments)s"
    ),
    "PLaMo 3": each(
        "<|plamo:begin_tool_request:plamo|><|plamo:begin_tool_name:plamo|>%(name)s"
        "<|plamo:end_tool_name:plamo|><|plamo:begin_tool_arguments:plamo|>%(arguments)s"
        "<|plamo:end_tool_arguments:plamo|><|plamo:end_tool_request:plamo|>",
        around="<|plamo:begin_tool_requests:plamo|>%s<|plamo:end_tool_requests:plamo|>",
    ),
    "Pangu": listed("[unused11]%s[unused12]"),
    "HyperCLOVA X": listed("-> tool/function_call\n%s"),
    "Gorilla": python("<<function>>%s", "<<function>>"),
    "Functionary 3.2": each(">>>%(name)s\n%(arguments)s"),
    "Qwen-Agent": each("✿FUNCTION✿: %(name)s\n✿ARGS✿: %(arguments)s\n"),
    "ReAct": each("Action: %(name)s\nAction Input: %(arguments)s\n"),
}
UNMARKED = {
    "Llama 3, bare": each(LLAMA, between="; "),
    "xLAM": listed("%s"),
    "fenced JSON": each(f"```json\n{OBJECT}\n```", between="\n\n"),
    "Command R": listed("```json\n%s\n```", "tool_name", "parameters"),
    "OpenAI": openai,
    "BFCL's results": lambda calls: dumps([{name: dumps(given)} for name, given in calls]),
    "Python dicts": lambda calls: repr([{"name": n, "parameters": given} for n, given in calls]),
    "Python list": python("[%s]"),
    "Python lines": python("```python\n%s\n```", "\n"),
    "unknown tags": each(f"<request>{OBJECT}</request>"),
    "GLM-4": each("%(name)s\n%(arguments)s", between="\n"),
    "Mistral, stripped": each("%(name)s%(arguments)s"),
}
WRITERS = MARKED | UNMARKED
