"""Who the agent talks to: a simulated customer, the task's own actions, or a saved conversation."""

import math
from functools import partial

from bench.benchmarks.tau2_bench import conversation
from bench.benchmarks.tau2_bench.data import GUIDELINES, read_text
from bench.benchmarks.tau2_bench.databases import Databases
from bench.benchmarks.tau2_bench.domain import tools_of
from bench.core.errors import InputError
from bench.core.records import Sample, TaskState
from bench.core.solver import Attempt
from bench.solvers.agent import AgentSolver
from bench.solvers.ledger import Limits
from bench.solvers.session import AgentSession, play
from bench.solvers.simulated_user import SimulatedUser


class _Conversation(AgentSolver):
    def converse(self, session: AgentSession, attempt: Attempt) -> str:
        """Hold the conversation, and return why it stopped."""
        raise NotImplementedError

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        self.context.shared(Databases).load(samples)

    def default_limits(self, sample: Sample) -> Limits:
        # Upstream allows 200 hops, of which the agent makes every other, and cuts no result short.
        cut = self.context.model.generation_config.given().get("max_tool_output")
        return Limits(max_steps=100, timeout=math.inf, max_errors=10, max_tool_output=cut)

    def solve(self, attempt: Attempt) -> TaskState:
        databases = self.context.shared(Databases)
        session = self.session(attempt.model, attempt.sample)
        session.add_tools(*tools_of(databases.fresh(attempt.sample)))
        state = play(session, partial(self.converse, session, attempt))
        state.metadata["database"] = databases.check(state)  # For grading without the dataset.
        return state


class ServeCustomer(_Conversation):
    _customer: SimulatedUser | None = None

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        params = self.context.meta.extra_params
        if params["user_model"]:
            self._guidelines = read_text(self.context, GUIDELINES)
            self._customer = SimulatedUser(params, self.context)
        elif not self.context.capabilities.calls_no_server:
            raise InputError(
                "tau2_bench needs a model to play the customer. Add --dataset-args "
                "tau2_bench.extra_params.user_model=NAME, with api_base and api_key beside it "
                "if it is on another server."
            )

    def converse(self, session: AgentSession, attempt: Attempt) -> str:
        user = conversation.one_question(attempt.sample.question)
        if self._customer:
            scenario = attempt.sample.metadata["scenario"]
            brief = f"{self._guidelines}\n\n# Your scenario\n\n{scenario}"
            user = partial(self._customer.reply, brief, attempt=attempt.model)
        return conversation.converse(session, user, self.take_turn)


class ActOut(_Conversation):
    def converse(self, session: AgentSession, attempt: Attempt) -> str:
        user = conversation.one_question(attempt.sample.question)
        agent = partial(conversation.act_out, attempt.sample.metadata["actions"])
        return conversation.converse(session, user, agent)


class Replay(_Conversation):
    def converse(self, session: AgentSession, attempt: Attempt) -> str:
        saved = attempt.model.generate(attempt.sample.input).completion
        return conversation.replay(saved, session)
