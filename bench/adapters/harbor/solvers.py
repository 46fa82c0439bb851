"""What works on a task: an agent with a shell, or the task's own solution."""

from dataclasses import replace

from bench.adapters.harbor.tasks import Tasks
from bench.adapters.harbor.verifier import make_empty_folder
from bench.core.config import ToolConfig
from bench.core.context import Context
from bench.core.errors import AttemptError
from bench.core.records import Sample, TaskState
from bench.core.solver import Attempt
from bench.solvers.agent import ToolAgent, play_command
from bench.solvers.session import Limits


class TaskAgent(ToolAgent):
    def __init__(self, context: Context) -> None:
        super().__init__(context, {"shell_executor": ToolConfig(timeout=180)})

    def default_limits(self, sample: Sample) -> Limits:
        seconds = self.context.shared(Tasks)[sample.id].settings.agent.timeout_sec
        return replace(super().default_limits(sample), max_steps=100, timeout=seconds)


class RunSolution(TaskAgent):
    def solve(self, attempt: Attempt) -> TaskState:
        tasks = self.context.shared(Tasks)
        task = tasks[attempt.sample.id]
        if not task.has_solution:
            raise AttemptError(f"The task {attempt.sample.id} has no solution/solve.sh.")
        attempt.environment.upload("/solution", task.folder / "solution")
        make_empty_folder(attempt.environment, "/logs/agent")
        session = self.session(attempt.model, attempt.sample)
        variables = tasks.expanded(task.settings.solution.env)
        return play_command(session, attempt, "/solution/solve.sh", variables)
