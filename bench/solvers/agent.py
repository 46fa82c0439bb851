"""Solvers that run an agent: the built-in tool loop, or the function that `--agent` names."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from bench.core.benchmark import MakeSolver
from bench.core.config import ToolConfig
from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.model import AttemptModel
from bench.core.records import Json, Sample, TaskState
from bench.core.solver import Attempt, Solver
from bench.solvers.loop import Agent, load_agent, take_turn, tool_loop
from bench.solvers.sandbox_tools import SandboxTools
from bench.solvers.session import AgentSession, Limits, play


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
        if self.context.run.agent and self.context.capabilities.gives_references:
            raise InputError("--agent needs a model. Add --model NAME, or `mock` if it calls none.")
        self._agent = load_agent(self.context.run.agent)

    def default_limits(self, sample: Sample) -> Limits:
        return Limits(max_tool_output=self.context.model.generation_config.max_tool_output)

    def session(self, model: AttemptModel, sample: Sample) -> AgentSession:
        given = self.context.run.agent_config.model_dump(
            exclude={"tool_calling"}, exclude_none=True
        )
        limits = replace(self.default_limits(sample), **given)
        return AgentSession(model, sample, limits, in_text=calls_tools_in_text(self.context))

    def take_turn(self, session: AgentSession) -> None:
        """Let the agent work until it has something to say."""
        take_turn(self._agent, session)


class ToolAgent(AgentSolver):
    """An agent whose tools run in the attempt's environment."""

    def __init__(self, context: Context, tools: Mapping[str, ToolConfig]) -> None:
        super().__init__(context)
        self.tools = context.sandbox_config.tools_config or tools
        self.uses_environment = bool(self.tools)
        self._schemas = SandboxTools.schemas(self.tools)

    def tools_for(self, sample: Sample) -> list[Json] | None:
        return self._schemas or None

    def session_with_tools(self, attempt: Attempt) -> AgentSession:
        session = self.session(attempt.model, attempt.sample)
        session.add_tools(*SandboxTools(attempt, self.tools, session).functions())
        return session

    def solve(self, attempt: Attempt) -> TaskState:
        session = self.session_with_tools(attempt)
        return play(session, partial(self.take_turn, session))


class RunCommand(ToolAgent):
    """Its transcript shows the command as an agent's would."""

    def __init__(self, context: Context, command: Callable[[Sample], str]) -> None:
        super().__init__(context, {"shell_executor": ToolConfig()})
        self._command = command

    def solve(self, attempt: Attempt) -> TaskState:
        session = self.session(attempt.model, attempt.sample)
        return play_command(session, attempt, self._command(attempt.sample))


def play_command(
    session: AgentSession,
    attempt: Attempt,
    command: str,
    variables: Mapping[str, str] | None = None,
) -> TaskState:
    """Run `command`, which may take all of the session's time, and end with the model's reply."""
    shell = {"shell_executor": ToolConfig(timeout=session.seconds_left)}
    session.add_tools(*SandboxTools(attempt, shell, session, variables).functions())

    def run() -> None:
        session.call("shell_executor", command=command)
        session.generate()

    return play(session, run)
