"""Evaluate language models and agents on code, tool use and reasoning."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bench.core.adapter import DefaultDataAdapter as DefaultDataAdapter
    from bench.core.choice_adapter import MultiChoiceAdapter as MultiChoiceAdapter
    from bench.core.config import TaskConfig as TaskConfig
    from bench.core.dataset import DatasetDict as DatasetDict
    from bench.core.doc import Doc as Doc
    from bench.core.doc import SamplingMethod as SamplingMethod
    from bench.core.errors import AttemptError as AttemptError
    from bench.core.errors import BenchError as BenchError
    from bench.core.meta import BenchmarkMeta as BenchmarkMeta
    from bench.core.meta import DataFile as DataFile
    from bench.core.meta import Tags as Tags
    from bench.core.model import Model as Model
    from bench.core.model import Request as Request
    from bench.core.records import AggScore as AggScore
    from bench.core.records import ChatMessage as ChatMessage
    from bench.core.records import ModelOutput as ModelOutput
    from bench.core.records import Outcome as Outcome
    from bench.core.records import Sample as Sample
    from bench.core.records import SampleScore as SampleScore
    from bench.core.records import Score as Score
    from bench.core.records import TaskState as TaskState
    from bench.core.registry import register_aggregation as register_aggregation
    from bench.core.registry import register_benchmark as register_benchmark
    from bench.core.registry import register_filter as register_filter
    from bench.core.registry import register_metric as register_metric
    from bench.core.results import Report as Report
    from bench.core.results import RunResult as RunResult
    from bench.core.sandbox import Verdict as Verdict
    from bench.runner.grader import Grader as Grader
    from bench.runner.model_plugins import register_model as register_model
    from bench.runner.task import run_task as run_task
    from bench.scorers.filters import RegexFilter as RegexFilter
    from bench.solvers.loop import tool_loop as tool_loop
    from bench.solvers.session import AgentSession as AgentSession

__version__ = "0.1.0"

# Each name is imported on first use, so that `bench --help` pays for none of them.
_EXPORTS = {
    "solvers.loop": ["tool_loop"],
    "solvers.session": ["AgentSession"],
    "core.adapter": ["DefaultDataAdapter"],
    "core.choice_adapter": ["MultiChoiceAdapter"],
    "core.config": ["TaskConfig"],
    "core.dataset": ["DatasetDict"],
    "core.doc": ["Doc", "SamplingMethod"],
    "core.errors": ["AttemptError", "BenchError"],
    "core.meta": ["BenchmarkMeta", "DataFile", "Tags"],
    "core.model": ["Model", "Request"],
    "core.records": [
        *("AggScore", "ChatMessage", "ModelOutput", "Outcome"),
        *("Sample", "SampleScore", "Score", "TaskState"),
    ],
    "core.registry": [
        *("register_aggregation", "register_benchmark", "register_filter"),
        *("register_metric",),
    ],
    "core.results": ["Report", "RunResult"],
    "core.sandbox": ["Verdict"],
    "runner.grader": ["Grader"],
    "runner.model_plugins": ["register_model"],
    "runner.task": ["run_task"],
    "scorers.filters": ["RegexFilter"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:  # Type checkers go by the imports above, and so still catch a misspelling.
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'bench' has no attribute {name!r}")
        return getattr(import_module(f"bench.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
