"""The tasks of one run, and what they may have of the host."""

import os
from collections.abc import Collection
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

from bench.adapters.harbor.finding import find_tasks
from bench.adapters.harbor.host import Allowed
from bench.adapters.harbor.task import TaskFolder, Unsupported, read_task
from bench.core.context import Context
from bench.core.errors import InputError, refuse_unknown
from bench.report.text import counted
from bench.sandbox.compose.requests import PERMISSIONS

_IN_PACKAGE = "package:"


class Tasks:
    def __init__(self, context: Context) -> None:
        self.option = f"--dataset-args {context.meta.name}."
        """How the user begins to write one of this benchmark's."""
        self._context = context
        self._skipped: dict[str, list[str]] = {}
        permissions = self._listed("allow_compose")
        refuse_unknown("permission in allow_compose:", permissions, PERMISSIONS)
        self.allowed = Allowed(
            self._listed("allow_env"), permissions, f"{self.option}extra_params."
        )

    @property
    def root(self) -> Path:
        return _folder(self._context.meta.dataset_id)

    @cached_property
    def by_id(self) -> dict[str, TaskFolder]:
        meta, root, tasks = self._context.meta, self.root, {}
        found = {
            path.name if path == root else path.relative_to(root).as_posix(): path
            for path in find_tasks(root)
        }
        if not found:
            raise InputError(f"There is no task folder in {root}. Check dataset_id.")
        chosen = self._listed("tasks")
        refuse_unknown(f"task of {meta.name}:", chosen, found)
        for name in (name for name in found if name in (chosen or found)):
            try:
                tasks[name] = read_task(found[name], self.allowed)
            except Unsupported as error:
                self._skipped[name] = error.faults
        if self._skipped and not (tasks and meta.extra_params["skip_unsupported"] is True):
            raise self._refusal(root, len(tasks))
        return tasks

    def _refusal(self, root: Path, others: int) -> InputError:
        lines = [f"{counted(len(self._skipped), 'task')} of {root} cannot be run:"]
        lines += [f"  {name}: {one}" for name, faults in self._skipped.items() for one in faults]
        if others:
            option = f"{self.option}extra_params.skip_unsupported=true"
            lines.append(f"To run the other {counted(others, 'task')}: {option}")
        return InputError("\n".join(lines))

    def __getitem__(self, problem_id: str) -> TaskFolder:
        task = self.by_id.get(problem_id)
        if faults := self._skipped.get(problem_id):
            raise InputError(f"The task {problem_id} can no longer be run. {' '.join(faults)}")
        if not task:
            raise InputError(
                f"The task {problem_id} is no longer in {self._context.meta.dataset_id}. "
                "Put it back, or name the folder that holds it in dataset_id."
            )
        return task

    def unset_variables(self) -> list[str]:
        return [name for name in self.allowed.variables if name not in os.environ]

    def notes(self, problem_ids: Collection[str]) -> list[str]:
        """On the tasks that are skipped, and on each thing that others ask for in vain."""
        tasks = {name: task for name, task in self.by_id.items() if name in problem_ids}
        notes = [
            f"The task {name} is skipped, and is in no score. {' '.join(faults)}"
            for name, faults in self._skipped.items()
        ]
        notes += self._networks_withheld(tasks)
        allowed = set(self.allowed.variables)
        wanted = {name: task.host_variables - allowed for name, task in tasks.items()}
        if variables := sorted(set().union(*wanted.values())):
            notes.append(
                f"The host's {', '.join(variables)} is asked for by "
                f"{_some([name for name in wanted if wanted[name]])}, and withheld. "
                f"To allow it: {self.option}extra_params.allow_env={variables[0]}"
            )
        return notes

    def _networks_withheld(self, tasks: dict[str, TaskFolder]) -> list[str]:
        notes, is_enabled = [], self._context.sandbox_config.network_enabled
        public = [name for name, task in tasks.items() if "public" in task.all_networks]
        if public and not is_enabled:
            notes.append(
                f"The network is asked for (network_mode, public by default) by {_some(public)}, "
                f"and withheld. To allow it: {self.option}sandbox_config.network_enabled=true"
            )
        if listed := [name for name, task in tasks.items() if "allowlist" in task.all_networks]:
            notes.append(
                f"Certain hosts are asked for (allowed_hosts) by {_some(listed)}, and withheld: "
                'bench gives a whole network or none. For the whole, set network_mode = "public".'
            )
        in_part = [n for n in public if tasks[n].place.compose and len(tasks[n].networks) > 1]
        if in_part and is_enabled:
            notes.append(
                f"The network is asked for part of the time by {_some(in_part)}, and withheld: "
                "a Compose project has it throughout or not at all."
            )
        return notes

    def _listed(self, name: str) -> list[str]:
        value = self._context.meta.extra_params[name]
        return [str(item) for item in (value if isinstance(value, list) else [value])]


def _folder(dataset_id: str) -> Path:
    if not dataset_id.startswith(_IN_PACKAGE):
        return Path(dataset_id).expanduser()
    package, _, inside = dataset_id.removeprefix(_IN_PACKAGE).partition("/")
    spec = find_spec(package) if package.isidentifier() else None
    if not (spec and spec.origin):
        raise InputError(f"There is no package {package!r} to hold tasks. Check dataset_id.")
    return Path(spec.origin).parent / inside


def _some(names: Collection[str]) -> str:
    first = ", ".join(list(names)[:3])
    return f"{first} and {len(names) - 3} more tasks" if len(names) > 3 else first
