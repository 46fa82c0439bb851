"""The base class of agent benchmarks, and the way to make any other benchmark into one."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.adapter import DefaultDataAdapter, settle
from bench.core.config import SandboxConfig, TaskConfig
from bench.core.dataset import DatasetDict
from bench.core.errors import InputError
from bench.core.machines import Lease, Machines, describe_all
from bench.core.model import AttemptModel
from bench.core.records import Outcome, Sample, SampleScore, TaskState
from bench.core.sandbox import Disconnected
from bench.solvers.loop import load_agent, take_turn, tool_loop
from bench.solvers.sandbox_tools import SandboxTools
from bench.solvers.session import LIMIT_OUTCOMES, AgentSession, Limits, play

if TYPE_CHECKING:
    from bench.sandbox.shell import Result, Shell

log = logging.getLogger(__name__)

_RESTARTS = 2


def calls_tools_in_text(adapter: DefaultDataAdapter) -> bool:
    return adapter.task_config.agent_config.tool_calling == "text" or not adapter.services.chat


class AgentAdapter(DefaultDataAdapter):
    """Implement `run_inference`: open a `session`, give it tools, and `play` it."""

    _agent = staticmethod(tool_loop)

    @property
    def is_reference(self) -> bool:
        return self.task_config.eval_type == "reference"

    @property
    def sandbox_config(self) -> SandboxConfig:
        return SandboxConfig.parse(self.meta.sandbox_config)

    @property
    def opens_sandboxes(self) -> bool:
        """Whether its attempts get sandboxes of their own."""
        return False

    def prepare(self, samples: list[Sample]) -> None:
        config = self.task_config
        if config.agent and self.is_reference:
            raise InputError("--agent needs a model. Add --model NAME, or `mock` if it calls none.")
        if not config.rerun_review:
            self._agent = load_agent(config.agent)  # type: ignore[assignment]
        super().prepare(samples)

    def default_limits(self, sample: Sample) -> Limits:
        return Limits(max_tool_output=self.task_config.generation_config.max_tool_output)

    def session(self, model: AttemptModel, sample: Sample) -> AgentSession:
        given = self.task_config.agent_config.model_dump(
            exclude={"tool_calling"}, exclude_none=True
        )
        limits = replace(self.default_limits(sample), **given)
        return AgentSession(model, sample, limits, in_text=calls_tools_in_text(self))

    def take_turn(self, session: AgentSession) -> None:
        """Let the agent work until it has something to say."""
        take_turn(self._agent, session)

    def calculate_metrics(self, task_state: TaskState) -> SampleScore:
        graded = super().calculate_metrics(task_state)
        score, reason = settle(graded.score, task_state.output), task_state.output.stop_reason
        if reason in LIMIT_OUTCOMES and score.outcome not in (Outcome.CORRECT, Outcome.ERROR):
            score.outcome = LIMIT_OUTCOMES[reason]
            score.explanation = f"The agent reached its {reason}. {score.explanation}".strip()
        return graded


def again_if_disconnected(attempt: Callable[[], TaskState]) -> TaskState:
    """An agent's files are lost with its sandbox, so its attempt can only begin anew."""
    for _ in range(_RESTARTS):
        try:
            return attempt()
        except Disconnected as loss:
            log.info("%s The attempt begins again.", loss)
    return attempt()


def refuse_judging(adapter: DefaultDataAdapter) -> None:
    """For benchmarks that grade what was done, and not what was said."""
    if (strategy := adapter.task_config.judge_strategy) in ("llm", "llm_recall"):
        raise InputError(
            f"{adapter.meta.name} has no answer to show a judge. "
            f"Leave out --judge-strategy {strategy}."
        )


class _WithTools(AgentAdapter):
    """Answers another benchmark's prompt as an agent. That benchmark grades the last message."""

    @property
    def opens_sandboxes(self) -> bool:
        return bool(self.sandbox_config.tools_config)

    def load_dataset(self) -> DatasetDict:
        schemas = SandboxTools.schemas(self.sandbox_config.tools_config)
        dataset = super().load_dataset()
        for sample in (sample for samples in dataset.values() for sample in samples):
            if sample.tools:
                raise InputError(_cannot_be_an_agent(self.meta.name))
            sample.tools = schemas or None
        return dataset

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        if self.opens_sandboxes and not self.task_config.rerun_review:
            from bench.runner.specs import environment_spec, sandbox_spec
            from bench.sandbox.scratch_shells import ScratchShells

            make = partial(
                ScratchShells, sandbox_spec(self.task_config), environment_spec(self.sandbox_config)
            )
            self._machines: Machines[ScratchShells] = self.services.machines(make)
            self.services.on_close(self._machines.close)
            self._described = describe_all(self._machines.on_each(ScratchShells.try_out))

    def _play(self, model: AttemptModel, sample: Sample) -> TaskState:
        session = self.session(model, sample)
        with ExitStack() as cleanup:

            @cache
            def shell() -> "Lease[Shell]":  # An attempt that calls no tool starts no container.
                with session.off_the_clock():
                    return cleanup.enter_context(self._machines.lease(methodcaller("open")))

            def run(command: str, seconds: float) -> "Result":
                return shell().call(lambda there: there.run(command, seconds))

            session.add_tools(
                *SandboxTools(run, self.sandbox_config.tools_config, session).functions()
            )
            return play(session, lambda: self.take_turn(session))

    def run_inference(self, model: AttemptModel, sample: Sample, output_dir: Path) -> TaskState:
        self._on_inference_start(model, sample)
        state = again_if_disconnected(partial(self._play, model, sample))
        if self.opens_sandboxes:
            state.metadata["sandbox"] = self._described
        if ended := self._on_inference_end(model, sample, state.output, output_dir):
            state.output, state.metadata = ended.output, {**state.metadata, **ended.metadata}
        return state


def as_agent(kind: type[DefaultDataAdapter], config: TaskConfig) -> type[DefaultDataAdapter]:
    """`kind`, run by an agent if `--agent` or its `tools_config` asks for one."""
    name = kind.meta.name
    if issubclass(kind, AgentAdapter):
        return kind
    has_tools = config.args_for(name).sandbox_config.tools_config
    asks_in_its_own_way = kind.meta.needs_likelihoods or any(
        getattr(kind, hook) is not getattr(DefaultDataAdapter, hook)
        for hook in ("run_inference", "_on_inference")
    )
    if not (config.agent or has_tools or kind.meta.sandbox_config.get("tools_config")):
        if not asks_in_its_own_way:
            log.warning("%s has no tools, so --agent-config does not apply to it.", name)
        return kind
    if asks_in_its_own_way:
        raise InputError(_cannot_be_an_agent(name))
    return type(kind.__name__, (_WithTools, kind), {})


def _cannot_be_an_agent(name: str) -> str:
    return f"{name} calls the model in its own way. Run it without --agent and tools_config."
