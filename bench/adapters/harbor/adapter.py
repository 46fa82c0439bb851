"""Runs task folders: build the environment, let the agent work, then bring in the tests."""

import logging
import os
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, partial
from importlib.util import find_spec
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.adapters.harbor import find_tasks
from bench.adapters.harbor.task import Task, expanded, read_task
from bench.core.config import ToolConfig
from bench.core.dataset import DatasetDict
from bench.core.errors import AttemptError, BenchError, InputError, unknown
from bench.core.machines import Lease, Machines
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta, Tags
from bench.core.model import AttemptModel
from bench.core.records import Json, Outcome, Sample, Score, TaskState
from bench.core.results import Report
from bench.solvers.adapter import AgentAdapter, again_if_disconnected, refuse_judging
from bench.solvers.sandbox_tools import SandboxTools
from bench.solvers.session import AgentSession, Limits, play
from bench.solvers.tools import Function

if TYPE_CHECKING:
    from bench.adapters.harbor.host import Workplace
    from bench.sandbox.images import Image
    from bench.sandbox.shell import Result
    from bench.sandbox.task_containers import ContainerSpec

log = logging.getLogger(__name__)

_SYSTEM_PROMPT = """\
You are working in a Linux container, through your tools. Carry out the user's task there. \
Nobody can answer questions. When the task is done, reply without calling a tool: \
what you have left in the container is then tested."""
_IN_PACKAGE = "package:"
_DEFAULT_TOOLS = {"shell_executor": ToolConfig(timeout=180)}


def describe(folder: Path | str, **about: Any) -> BenchmarkMeta:
    return BenchmarkMeta(
        dataset_id=str(folder),
        tags=[Tags.AGENT],
        system_prompt=_SYSTEM_PROMPT,
        sandbox_config={"processes": 512},
        extra_params={"allow_env": [], "tasks": []},
        **about,
    )


class TaskFolders(AgentAdapter):
    _stand_ins: dict[str, str] = {}
    _planned: list[str] = []

    @property
    def opens_sandboxes(self) -> bool:
        return True

    @cached_property
    def _tasks(self) -> dict[str, Task]:
        root = _folder(self.meta.dataset_id)
        found = {
            path.name if path == root else path.relative_to(root).as_posix(): path
            for path in find_tasks(root)
        }
        if not found:
            raise InputError(f"There is no task folder in {root}. Check dataset_id.")
        chosen = self._names("tasks")
        for name in set(chosen) - found.keys():
            raise unknown(f"task of {self.meta.name}:", name, found)
        return {name: read_task(found[name]) for name in found if name in (chosen or found)}

    def _names(self, option: str) -> list[str]:
        value = self.meta.extra_params[option]
        return [str(name) for name in (value if isinstance(value, list) else [value])]

    @property
    def _tools(self) -> dict[str, ToolConfig]:
        return self.sandbox_config.tools_config or _DEFAULT_TOOLS

    def load(self) -> DatasetDict:
        from bench.sandbox.task_images import folder_digest

        refuse_judging(self)
        for name in set(self.meta.subset_list) - {DEFAULT_SUBSET}:
            raise InputError(f"There is no subset {name!r}. Choose with extra_params.tasks.")
        samples = [
            Sample(
                task.instruction,
                id=name,
                tools=SandboxTools.schemas(self._tools),
                metadata={"digest": folder_digest(task.folder), **_labels(task)},
            )
            for name, task in self._tasks.items()
        ]
        return DatasetDict({DEFAULT_SUBSET: samples})

    def reference_reply(self, sample: Sample) -> str:
        return "Ran solution/solve.sh." if self._solution(sample).is_file() else ""

    def _solution(self, sample: Sample) -> Path:
        return self._tasks[sample.id].folder / "solution" / "solve.sh"

    # Getting ready

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        config = self.task_config
        self._planned = [sample.id for sample in samples]
        if config.rerun_review:
            return
        if config.no_sandbox or config.sandbox_type == "bubblewrap":
            raise InputError(
                f"The tasks of {self.meta.name} have images of their own, which need Docker. "
                "Leave out --no-sandbox and --sandbox-type."
            )
        for name in set(self._names("allow_env")) - os.environ.keys():
            log.warning("allow_env names %s, which is not set here.", name)
        for note in self._withheld():
            log.warning("%s", note)
        self._build(self._planned)

    def _withheld(self) -> list[str]:
        """A note on each thing that tasks ask of the host, and that the user has not allowed."""
        names, notes = self._planned or self._tasks, []
        tasks = {name: task for name, task in self._tasks.items() if name in names}
        option = f"--dataset-args {self.meta.name}."
        asking = [name for name, task in tasks.items() if task.wants_network]
        if asking and not self.sandbox_config.network_enabled:
            notes.append(
                f"The network is asked for (allow_internet, true by default) by {_some(asking)}, "
                f"and withheld. To allow it: {option}sandbox_config.network_enabled=true"
            )
        allowed = set(self._names("allow_env"))
        wanted = {name: task.host_variables - allowed for name, task in tasks.items()}
        if variables := sorted(set().union(*wanted.values())):
            notes.append(
                f"The host's {', '.join(variables)} is asked for by "
                f"{_some([name for name in wanted if wanted[name]])}, and withheld. "
                f"To allow it: {option}extra_params.allow_env={variables[0]}"
            )
        return notes

    def _build(self, names: list[str]) -> None:
        from bench.adapters.harbor.host import Carried, TaskHost
        from bench.runner.specs import sandbox_spec

        make = partial(TaskHost, sandbox_spec(self.task_config), self.sandbox_config)
        self._machines: Machines[TaskHost] = self.services.machines(make)
        self.services.on_close(self._machines.close)
        self._stand_ins = {}
        self._failures: dict[str, str] = {}
        for name in names:
            try:
                build = methodcaller("build", name, Carried(self._tasks[name]))
                for stand_ins in self._machines.on_each(build):
                    self._stand_ins.update(stand_ins)
            except BenchError as error:
                self._failures[name] = f"The task {name} cannot run. {error}"
        if len(self._failures) == len(names):
            raise BenchError(self._failures[names[0]])
        for failure in self._failures.values():
            log.warning("%s", failure)

    # An attempt

    def default_limits(self, sample: Sample) -> Limits:
        seconds = self._tasks[sample.id].settings.agent.timeout_sec
        return replace(super().default_limits(sample), max_steps=100, timeout=seconds)

    def run_inference(self, model: AttemptModel, sample: Sample, output_dir: Path) -> TaskState:
        if sample.id in self._failures:
            raise AttemptError(self._failures[sample.id])
        if self.is_reference and not self._solution(sample).is_file():
            raise AttemptError(f"The task {sample.id} has no solution/solve.sh.")
        return again_if_disconnected(partial(self._play, model, sample))

    def _play(self, model: AttemptModel, sample: Sample) -> TaskState:
        task = self._tasks[sample.id]
        with self._machines.lease(methodcaller("open", sample.id, self._spec(sample.id))) as place:
            session = self.session(model, sample)
            if self.is_reference:
                state = play(session, partial(self._solve, task, place, session))
            else:
                session.add_tools(*_tools_in(place, self._tools, session))
                state = play(session, partial(self.take_turn, session))
            verifier = task.settings.verifier
            seconds = self.meta.review_timeout or verifier.timeout_sec
            result, image = place.call(
                methodcaller("verify", self._expanded(verifier.env), seconds)
            )
        state.metadata.update(rewards=result.rewards, test_output=result.output, image_id=image)
        state.metadata["tests_timed_out"] = result.timed_out
        return state

    def _spec(self, name: str) -> "Callable[[Image], ContainerSpec]":
        from bench.runner.specs import environment_spec
        from bench.sandbox.task_containers import ContainerSpec

        task, limits = self._tasks[name], self.sandbox_config
        environment = task.settings.environment
        limits.network_enabled &= task.wants_network
        if "memory" not in self.meta.sandbox_config:
            limits.memory = environment.memory_mb << 20
        return partial(
            ContainerSpec,
            limits=environment_spec(limits),
            cpus=environment.cpus,
            largest_file_bytes=environment.storage_mb << 20,
            agent_user=task.settings.agent.user,
            verifier_user=task.settings.verifier.user,
            workdir=environment.workdir,
            environment=self._expanded(environment.env),
        )

    def _expanded(self, env: dict[str, str]) -> dict[str, str]:
        return expanded(env, self._names("allow_env"))

    def _solve(self, task: Task, place: "Lease[Workplace]", session: AgentSession) -> None:
        place.call(methodcaller("bring_solution", self._expanded(task.settings.solution.env)))
        unhurried = {"shell_executor": ToolConfig(timeout=task.settings.agent.timeout_sec)}
        session.add_tools(*_tools_in(place, unhurried, session))
        session.call("shell_executor", command="/solution/solve.sh")
        session.generate()

    # Grading

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        rewards = task_state.metadata["rewards"]
        outcome = Outcome.CORRECT if rewards["reward"] >= 1 else Outcome.WRONG
        explanation = f"The tests gave a reward of {rewards['reward']:g}."
        if task_state.metadata["tests_timed_out"]:
            outcome, explanation = Outcome.TIMEOUT, "The tests ran out of time."
        return Score(
            dict(rewards),
            metadata={"output": task_state.metadata["test_output"]},
            explanation=explanation,
            outcome=outcome,
            vote=task_state.sample_id,  # No two containers can be told to hold the same answer.
        )

    def _on_generate_report_end(self, report: Report, output_dir: Path) -> None:
        report.notes += self._withheld()
        for wanted, used in self._stand_ins.items():
            report.notes.append(f"{wanted} could not be had, so tasks were built on {used}.")
        if self.task_config.rerun_review:
            report.notes.append(
                f"The verdicts of {self.meta.name} are kept, not graded again: a task's tests run "
                "in the attempt's container, which is gone. To apply new tests, start a new run."
            )


def _folder(dataset_id: str) -> Path:
    if not dataset_id.startswith(_IN_PACKAGE):
        return Path(dataset_id).expanduser()
    package, _, inside = dataset_id.removeprefix(_IN_PACKAGE).partition("/")
    spec = find_spec(package) if package.isidentifier() else None
    if not (spec and spec.origin):
        raise InputError(f"There is no package {package!r} to hold tasks. Check dataset_id.")
    return Path(spec.origin).parent / inside


def _tools_in(
    place: "Lease[Workplace]", tools: dict[str, ToolConfig], session: AgentSession
) -> list[Function]:
    def run(command: str, seconds: float) -> "Result":
        return place.call(lambda there: there.container.shell.run(command, seconds))

    return SandboxTools(run, tools, session).functions()


def _labels(task: Task) -> Json:
    metadata = task.settings.metadata
    return {name: str(metadata[name]) for name in ("difficulty", "category") if name in metadata}


def _some(names: Collection[str]) -> str:
    first = ", ".join(list(names)[:3])
    return f"{first} and {len(names) - 3} more tasks" if len(names) > 3 else first
