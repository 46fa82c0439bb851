"""How each family of models marks its thinking, as its chat template writes it.

gpt-oss and Muse write whole messages instead: see `channels`.
"""

from typing import NamedTuple


class Format(NamedTuple):
    openings: tuple[str, ...]
    closings: tuple[str, ...]
    """A token that opens the response is one of these, since it ends the thinking too."""


def pair(opening: str, *closings: str) -> Format:
    return Format((opening,) if opening else (), closings)


def _elements(*names: str) -> Format:
    """Prompts ask for these too, and models then choose the letter case."""
    spellings = [spell(name) for name in names for spell in (str.lower, str.title, str.upper)]
    return Format(tuple(f"<{s}>" for s in spellings), tuple(f"</{s}>" for s in spellings))


TAGS = {
    # Also Kimi K2, MiniMax M1 and M2, Hunyuan A13B, ERNIE 4.5, Granite 3.3, EXAONE 4, Nemotron,
    # Phi-4, SmolLM3, Step, OLMo, MiMo and Ling.
    "DeepSeek, Qwen, GLM": _elements("think", "thinking"),
    "Reka": _elements("reasoning"),
    "EXAONE Deep, Marco-o1": _elements("thought"),
    "Magistral, Ministral": pair("[THINK]", "[/THINK]"),
    "Seed-OSS's budget": pair("<seed:cot_budget_reflect>", "</seed:cot_budget_reflect>"),
    "Gemma 4": Format(("<|channel>thought", "<|channel>"), ("<channel|>",)),
    "MedGemma": Format(("<unused94>thought", "<unused94>"), ("<unused95>",)),
    "Kimi-VL, Kimi-Dev": pair("◁think▷", "◁/think▷"),
    "Kimi K3": pair("<|open|>think<|sep|>", "<|close|>think<|sep|>", "<|open|>response<|sep|>"),
    "LongCat": pair("<longcat_think>", "</longcat_think>"),
    "Cohere Command": pair(
        "<|START_THINKING|>", "<|END_THINKING|>", "<|START_RESPONSE|>", "<|START_TEXT|>"
    ),
    "Apertus": pair("<|inner_prefix|>", "<|inner_suffix|>"),
    "Apriel": pair("", "[BEGIN FINAL RESPONSE]"),
    "Solar Open": pair("<|think|>", "<|end|><|begin|>assistant", "<|end|>", "<|/think|>"),
    "Solar Open 2": pair("<|think:start|>", "<|think:end|>"),
    "OpenThoughts, Sky-T1": pair(
        "<|begin_of_thought|>", "<|end_of_thought|>", "<|begin_of_solution|>"
    ),
    "s1": pair("<|im_start|>think", "<|im_start|>answer"),
    "openPangu": pair("[unused16]", "[unused17]"),
    "Pangu, and many fine-tuned models": pair("<|think_start|>", "<|think_end|>"),
    "K2 Horizon": _elements("ifm|think", "ifm|think_fast", "ifm|think_faster"),
    "PLaMo 3": pair("<|plamo:begin_think:plamo|>", "<|plamo:end_think:plamo|>"),
    "Inkling": pair("<|content_thinking|>", "<|end_message|>", "<|content_text|>"),
    "Ergo": pair("<ctrl1>", "<ctrl2>"),
}

# <think> with a maker's name or a release's code in it: Seed-OSS's <seed:think>, MiniMax M3's
# <mm:think>, ERNIE's <ernie:think>, and Hunyuan's <think:opensource> and <think:6124c78e>.
BRANDED_THINK = r"</?(?:[a-z]{1,12}+:think|think:\w{1,20}+)>"

# Any model may write these words, so they count only in a reply that starts with the opening.
PHRASES = {
    "Granite 3.2": Format(
        ("Here is my thought process:", "Here's my thought process:"),
        ("Here is my response:", "Here's my response:"),
    ),
    "Apriel": pair("Here are my reasoning steps:", "[BEGIN FINAL RESPONSE]"),
    "HuatuoGPT-o1": pair("## Thinking\n", "## Final Response\n"),
}

# What is left of Gemma 4's empty thinking when a server drops special tokens.
LONE_LABEL = "thought\n"

# Kimi K2 may go from its thinking straight to its calls.
CALLS_AFTER_THINKING = "<|tool_calls_section_begin|>"

# Ordinary elements that hold all that follows the thinking: Hunyuan's, ERNIE's and
# Granite's, and Marco-o1's.
WRAPPERS = ("answer", "response", "Output")

# GLM's vision models put these around the final answer.
BOX = ("<|begin_of_box|>", "<|end_of_box|>")
