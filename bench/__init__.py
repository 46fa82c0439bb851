"""Evaluate language models and agents on code, tool use and reasoning."""

from importlib import import_module
from typing import TYPE_CHECKING

from bench.core.version import __version__ as __version__

if TYPE_CHECKING:
    from bench.adapters.decorator import register_benchmark as register_benchmark
    from bench.adapters.evalscope.adapter import DefaultDataAdapter as DefaultDataAdapter
    from bench.adapters.evalscope.choices import MultiChoiceAdapter as MultiChoiceAdapter
    from bench.adapters.lighteval.doc import Doc as Doc
    from bench.adapters.lighteval.doc import SamplingMethod as SamplingMethod
    from bench.benchmarks._multiple_choice import multiple_choice as multiple_choice
    from bench.core.benchmark import Benchmark as Benchmark
    from bench.core.dataset import Dataset as Dataset
    from bench.core.environment import Environment as Environment
    from bench.core.environment import EnvironmentSpec as EnvironmentSpec
    from bench.core.environment import ExecResult as ExecResult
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
    from bench.core.registry import register as register
    from bench.core.registry import register_aggregation as register_aggregation
    from bench.core.registry import register_filter as register_filter
    from bench.core.registry import register_metric as register_metric
    from bench.core.results import Report as Report
    from bench.core.results import RunResult as RunResult
    from bench.core.sandbox import Verdict as Verdict
    from bench.core.scorer import Scorer as Scorer
    from bench.core.solver import Attempt as Attempt
    from bench.core.solver import Solver as Solver
    from bench.core.subsets import DatasetDict as DatasetDict
    from bench.runner.config import TaskConfig as TaskConfig
    from bench.runner.grader import Grader as Grader
    from bench.runner.loading import load_runs as load_runs
    from bench.runner.model_plugins import register_model as register_model
    from bench.runner.rewards import trl_reward as trl_reward
    from bench.runner.rewards import verl_reward as verl_reward
    from bench.runner.suite import run_suite as run_suite
    from bench.runner.task import run_task as run_task
    from bench.scorers.environment_check import check_environment as check_environment
    from bench.scorers.filters import RegexFilter as RegexFilter
    from bench.scorers.numeric import match_maths as match_maths
    from bench.scorers.numeric import match_number as match_number
    from bench.scorers.python import python_tests as python_tests
    from bench.scorers.text import match_text as match_text
    from bench.solvers.agent import run_command as run_command
    from bench.solvers.agent import use_tools as use_tools
    from bench.solvers.loop import tool_loop as tool_loop
    from bench.solvers.one_call import generate as generate
    from bench.solvers.session import AgentSession as AgentSession

# Each name is imported on first use, so that `bench --help` pays for none of them.
_EXPORTS = {
    "adapters.decorator": ["register_benchmark"],
    "adapters.evalscope.adapter": ["DefaultDataAdapter"],
    "adapters.evalscope.choices": ["MultiChoiceAdapter"],
    "adapters.lighteval.doc": ["Doc", "SamplingMethod"],
    "benchmarks._multiple_choice": ["multiple_choice"],
    "core.benchmark": ["Benchmark"],
    "core.dataset": ["Dataset"],
    "core.environment": ["Environment", "EnvironmentSpec", "ExecResult"],
    "core.errors": ["AttemptError", "BenchError"],
    "core.meta": ["BenchmarkMeta", "DataFile", "Tags"],
    "core.model": ["Model", "Request"],
    "core.records": [
        *("AggScore", "ChatMessage", "ModelOutput", "Outcome"),
        *("Sample", "SampleScore", "Score", "TaskState"),
    ],
    "core.registry": ["register", "register_aggregation", "register_filter", "register_metric"],
    "core.results": ["Report", "RunResult"],
    "core.sandbox": ["Verdict"],
    "core.scorer": ["Scorer"],
    "core.solver": ["Attempt", "Solver"],
    "core.subsets": ["DatasetDict"],
    "runner.config": ["TaskConfig"],
    "runner.grader": ["Grader"],
    "runner.loading": ["load_runs"],
    "runner.model_plugins": ["register_model"],
    "runner.rewards": ["trl_reward", "verl_reward"],
    "runner.suite": ["run_suite"],
    "runner.task": ["run_task"],
    "scorers.environment_check": ["check_environment"],
    "scorers.filters": ["RegexFilter"],
    "scorers.numeric": ["match_maths", "match_number"],
    "scorers.python": ["python_tests"],
    "scorers.text": ["match_text"],
    "solvers.agent": ["run_command", "use_tools"],
    "solvers.loop": ["tool_loop"],
    "solvers.one_call": ["generate"],
    "solvers.session": ["AgentSession"],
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
