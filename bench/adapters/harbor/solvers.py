"""What works on a task, step by step: an agent, or the task's own solution."""

import json
from copy import copy
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import pairwise

from bench.adapters.harbor import preparation
from bench.adapters.harbor.examiner import NO_TIME_LIMIT
from bench.adapters.harbor.scorer import CUT_SHORT, Verifier
from bench.adapters.harbor.task import Step
from bench.adapters.harbor.tasks import Tasks
from bench.core.config import ToolConfig
from bench.core.context import Context
from bench.core.errors import AttemptError, missing_extra
from bench.core.model import state_of
from bench.core.records import ChatMessage, Json, Sample, TaskState
from bench.core.solver import Attempt
from bench.sandbox.environments.protocols import as_writable
from bench.solvers import compaction
from bench.solvers.agent import ToolAgent, run_as_agent
from bench.solvers.ledger import Limits
from bench.solvers.session import AgentSession, internals, play, start_anew


class TaskAgent(ToolAgent):
    prints_answer = False

    def __init__(self, context: Context) -> None:
        super().__init__(context, {"shell_executor": ToolConfig(timeout=180)})
        self.tasks = context.shared(Tasks)

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        is_client = not (self.program or self.context.capabilities.gives_references)
        for sample in samples if is_client and not find_spec("mcp") else ():
            if self._servers(sample):
                raise missing_extra(f"The MCP server of {sample.id}", "mcp")

    def default_limits(self, sample: Sample) -> Limits:
        return self._limits_of(self.tasks[sample.id].steps[0], sample)

    def _limits_of(self, step: Step, sample: Sample) -> Limits:
        seconds = step.agent.timeout_sec or NO_TIME_LIMIT
        return replace(super().default_limits(sample), max_steps=100, timeout=seconds)

    def solve(self, attempt: Attempt) -> TaskState:
        sample, container = attempt.sample, as_writable(attempt.environment)
        task, verifier = self.tasks[sample.id], self.context.shared(Verifier)
        preparation.start(container, task.place)
        preparation.begin_step(container, self.context, task, task.steps[0])
        session, kept = self.session(attempt.model, sample), state_of(sample, "")
        state = play(session, partial(self.work_on, task.steps[0], session, attempt))
        for done, step in pairwise(task.steps):
            if not verifier.end_step(container, done, kept):
                break
            try:
                preparation.begin_step(container, self.context, task, step)
            except preparation.NotReady as error:  # The earlier steps' work may be the cause.
                kept.metadata[CUT_SHORT] = str(error)
                break
            system = [copy(message) for message in sample.input if message.role == "system"]
            limits = self.with_users_limits(self._limits_of(step, sample))
            start_anew(session, [*system, *map(copy, step.prompt)], limits)
            state = play(session, partial(self.work_on, step, session, attempt))
        state.metadata |= kept.metadata
        state.artifacts.update(kept.artifacts)
        return state

    def work_on(self, step: Step, session: AgentSession, attempt: Attempt) -> str | None:
        return self.work(session, attempt)

    def equip(self, session: AgentSession, attempt: Attempt) -> None:
        super().equip(session, attempt)
        if servers := self._servers(attempt.sample):
            from bench.solvers.mcp_tools import McpServer, McpTools

            ledger, tools, cleanup, _ = internals(session)
            with session.off_the_clock():
                clients = McpTools(as_writable(attempt.environment), ledger, cleanup)
                for server in servers:
                    tools.add_described(*clients.of(McpServer(**server)))

    def program_variables(self, sample: Sample, prompt: list[ChatMessage]) -> dict[str, str]:
        *earlier, last = self.without_own_system_prompt(prompt)
        has_history = any(message.role != "system" for message in earlier)
        before = [ChatMessage("user", compaction.record_of(earlier))] if has_history else earlier
        variables = super().program_variables(sample, [*before, last])
        if servers := self._servers(sample):
            variables["BENCH_MCP_SERVERS"] = json.dumps(servers)
        return variables

    def _servers(self, sample: Sample) -> list[Json]:
        servers = self.tasks[sample.id].place.settings.mcp_servers
        expanded = partial(self.tasks.allowed.expanded, anywhere=True)
        return [{**one.model_dump(), "headers": expanded(one.headers)} for one in servers]


class RunSolution(TaskAgent):
    def work_on(self, step: Step, session: AgentSession, attempt: Attempt) -> None:
        task = self.tasks[attempt.sample.id]
        if not step.solution:
            raise AttemptError(f"The task {attempt.sample.id} has no {step.part}solution/solve.sh.")
        with session.off_the_clock():
            preparation.bring_solution(as_writable(attempt.environment), task, step)
        variables = preparation.solution_variables(task, self.tasks.allowed)
        run_as_agent(session, attempt, preparation.SOLVE, variables)
