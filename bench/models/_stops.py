"""Notices when one of the user's stop strings has cut the model's thinking short."""

from bench.core.config import GenerationConfig
from bench.core.outcomes import STOP_IN_THINKING
from bench.core.records import ModelOutput
from bench.reading.thinking import ends_in_thinking


def mark_stop_in_thinking(output: ModelOutput, config: GenerationConfig) -> bool:
    """Whether that happened. If so, the review will say it."""
    if not config.stop or output.stop_reason != "stop" or output.message.tool_calls:
        return False
    only_thought = output.message.reasoning and not output.completion.strip()
    if only_thought or ends_in_thinking(output.completion, config.thinking_tags):
        output.metadata[STOP_IN_THINKING] = True
    return STOP_IN_THINKING in output.metadata
