"""Solvers that run an agent: the built-in tool loop, or the function that `--agent` names."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.benchmark import MakeSolver
from bench.core.config import ToolConfig
from bench.core.context import Context
from bench.core.errors import AttemptError, InputError
from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, Sample, TaskState
from bench.core.solver import Attempt, Solver
from bench.solvers.agent_program import agent_program, check_files
from bench.solvers.ledger import Limits
from bench.solvers.loop import CODER, Agent, load_agent, take_turn, tool_loop
from bench.solvers.sandbox_tools import SandboxTools
from bench.solvers.session import AgentSession, give_environment, internals, play

if TYPE_CHECKING:
    from bench.solvers.program_run import ProgramRunner

_OWN_LIMITS = {"max_steps", "max_total_tokens", "max_cost", "timeout", "compaction"}
_CODERS_TOOLS = {"shell_session": ToolConfig(timeout=180), "file_editor": ToolConfig()}


def use_tools(*tools: str) -> MakeSolver:
    """Let the model work in the attempt's environment until it replies without a tool call.

    `tools` are `shell_executor` (the default) and `python_executor`. The user's `tools_config`
    replaces them, and `--agent` replaces the loop.
    """
    return partial(ToolAgent, tools={name: ToolConfig() for name in tools or ["shell_executor"]})


def run_command(command: Callable[[Sample], str]) -> MakeSolver:
    """Run a problem's known solution, a bash command, in the attempt's environment."""
    return partial(RunCommand, command=command)


def calls_tools_in_text(context: Context) -> bool:
    return context.run.agent_config.tool_calling == "text" or not context.chat


class AgentSolver(Solver):
    """Implement `solve`: open a `session`, give it tools, and `play` it."""

    runs_agent = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._agent: Agent = tool_loop

    def prepare(self, samples: list[Sample]) -> None:
        run = self.context.run
        if agent_program(run) or run.agent == CODER or run.agent_config.compaction:
            raise InputError(
                f"The tools of {self.context.meta.name} are not in a container, and it reads the "
                "whole conversation. Use the tool loop with no compaction, or an agent in Python."
            )
        self._need_a_model()
        self._agent = load_agent(run.agent)

    def _need_a_model(self) -> None:
        if self.context.run.names_agent and self.context.capabilities.gives_references:
            option = "--agent" if self.context.run.agent else "--agent-command"
            raise InputError(
                f"{option} needs a model. Add --model NAME, or `mock` if it calls none."
            )

    def default_limits(self, sample: Sample) -> Limits:
        return Limits(max_tool_output=self.context.model.generation_config.max_tool_output)

    def with_users_limits(self, limits: Limits) -> Limits:
        given = self.context.run.agent_config.model_dump(include=_OWN_LIMITS, exclude_none=True)
        return replace(limits, prices=self.context.run.prices, **given)

    def session(self, model: AttemptModel, sample: Sample) -> AgentSession:
        limits = self.with_users_limits(self.default_limits(sample))
        return AgentSession(model, sample, limits, in_text=calls_tools_in_text(self.context))

    def take_turn(self, session: AgentSession) -> None:
        """Let the agent work until it has something to say."""
        take_turn(self._agent, session)


class ToolAgent(AgentSolver):
    """An agent that works in the attempt's environment: through tools, or as a program there."""

    prints_answer = True
    """Whether what such a program prints is its answer."""

    def __init__(self, context: Context, tools: Mapping[str, ToolConfig]) -> None:
        super().__init__(context)
        self.program = agent_program(context.run)
        given = context.sandbox_config.tools_config
        self.tools = {**_CODERS_TOOLS, **given} if context.run.agent == CODER else given or tools
        self.uses_environment = bool(self.tools or self.program)
        self._schemas = SandboxTools.schemas(self.tools)

    def prepare(self, samples: list[Sample]) -> None:
        self._need_a_model()
        if not self.program:
            self._agent = load_agent(self.context.run.agent)
        elif files := self.program.files:
            check_files(files)
            data = self.context.meta.dataset_id
            is_local = bool(data) and Path(data).exists()
            if is_local and Path(data).resolve().is_relative_to(files.resolve()):
                raise InputError(
                    f"--agent-files holds {data}, so the agent could read the answers. "
                    "Give the agent a folder of its own."
                )

    def tools_for(self, sample: Sample) -> list[Json] | None:
        return None if self.program else self._schemas or None

    def solve(self, attempt: Attempt) -> TaskState:
        session = self.session(attempt.model, attempt.sample)
        return play(session, partial(self.work, session, attempt))

    def work(self, session: AgentSession, attempt: Attempt) -> str | None:
        """Returns the stop reason, as `play` takes it."""
        if not self.program:
            self.equip(session, attempt)
            self.take_turn(session)
            return None
        inner = internals(session)
        with session.off_the_clock():
            environment = attempt.environment
        variables = self.program_variables(attempt.sample, session.messages)
        return self._runner.run(
            inner.ledger,
            environment,
            session.messages,
            variables,
            in_text=inner.in_text,
            prints_answer=self.prints_answer,
        )

    def equip(self, session: AgentSession, attempt: Attempt) -> None:
        give_environment(session, lambda: attempt.environment)
        session.add_tools(*SandboxTools(attempt, self.tools, session).functions())

    def program_variables(self, sample: Sample, prompt: list[ChatMessage]) -> dict[str, str]:
        if any(message.has_images for message in prompt):
            raise AttemptError("The prompt has images, and an agent's program is given only text.")
        return {"BENCH_INSTRUCTION": "\n\n".join(message.text for message in prompt)}

    def without_own_system_prompt(self, prompt: list[ChatMessage]) -> list[ChatMessage]:
        """For a benchmark whose system prompt is about bench's tools. A user's own stays."""
        is_users = self.context.args.system_prompt is not None
        return [message for message in prompt if is_users or message.role != "system"]

    @cached_property
    def _runner(self) -> "ProgramRunner":
        from bench.solvers.program_run import ProgramRunner

        assert self.program
        return ProgramRunner(self.program)


class RunCommand(ToolAgent):
    """Its transcript shows the command as an agent's would."""

    def __init__(self, context: Context, command: Callable[[Sample], str]) -> None:
        super().__init__(context, {"shell_executor": ToolConfig()})
        self._command = command

    def solve(self, attempt: Attempt) -> TaskState:
        session = self.session(attempt.model, attempt.sample)
        return play(session, partial(run_as_agent, session, attempt, self._command(attempt.sample)))


def run_as_agent(
    session: AgentSession,
    attempt: Attempt,
    command: str,
    variables: Mapping[str, str] | None = None,
) -> None:
    """Run `command`, which may take all of the session's time, and end with the model's reply."""
    shell = {"shell_executor": ToolConfig(timeout=session.seconds_left)}
    session.add_tools(*SandboxTools(attempt, shell, session, variables).functions())
    session.call("shell_executor", command=command)
    session.generate()
