"""Lets an agent answer for the model, on any benchmark whose solver asks for one reply."""

from dataclasses import replace
from functools import partial

from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.model import Model, Request
from bench.core.records import Json, ModelOutput, Sample, TaskState
from bench.core.solver import Attempt, Solver
from bench.solvers.agent import ToolAgent
from bench.solvers.session import play, start_from


class AgentStandIn(ToolAgent):
    """Runs another solver, with a model whose one reply is an agent's last message.

    So the benchmark's own sampling settings and hooks still apply.
    """

    def __init__(self, context: Context, solver: Solver) -> None:
        super().__init__(context, {})
        if not solver.asks_once:
            raise _refusal(context)
        self._solver = solver
        self.uses_environment |= solver.uses_environment

    def tools_for(self, sample: Sample) -> list[Json] | None:
        if self._solver.tools_for(sample) or self._solver.needs_likelihoods([sample]):
            raise _refusal(self.context)
        return super().tools_for(sample)

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        self._solver.prepare(samples)

    def solve(self, attempt: Attempt) -> TaskState:
        agent = _AgentAsModel(self, attempt)
        model = replace(attempt.model, backend=agent, behind_agent=attempt.model.backend)
        state = self._solver.solve(Attempt(attempt.sample, model, lambda: attempt.environment))
        if agent.state is None:
            raise _refusal(self.context)
        state.messages = agent.state.messages
        state.metadata = {**agent.state.metadata, **state.metadata}
        return state


class _AgentAsModel(Model):
    def __init__(self, solver: AgentStandIn, attempt: Attempt) -> None:
        self._solver = solver
        self._attempt = attempt
        self.chat = attempt.model.backend.chat
        self.state: TaskState | None = None

    def generate(self, request: Request) -> ModelOutput:
        if self.state:
            raise _refusal(self._solver.context)
        attempt = self._attempt
        model = replace(
            attempt.model,
            config=request.config,
            seed=request.seed,
            stop_sequences=request.stop_sequences,
        )
        session = self._solver.session(model, attempt.sample)
        start_from(session, request.messages)
        own = Attempt(attempt.sample, model, lambda: attempt.environment)
        self.state = play(session, partial(self._solver.work, session, own))
        return self.state.output


def _refusal(context: Context) -> InputError:
    return InputError(
        f"{context.meta.name} calls the model in its own way. "
        "Run it without --agent, --agent-command and tools_config."
    )
