"""The tasks of one run, and what they may have of the host."""

import os
from collections.abc import Collection
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

from bench.adapters.harbor.finding import find_tasks
from bench.adapters.harbor.task import TaskFolder, expanded, read_task
from bench.core.context import Context
from bench.core.errors import InputError, refuse_unknown

_IN_PACKAGE = "package:"


class Tasks:
    def __init__(self, context: Context) -> None:
        self._context = context

    @cached_property
    def by_id(self) -> dict[str, TaskFolder]:
        meta = self._context.meta
        root = _folder(meta.dataset_id)
        found = {
            path.name if path == root else path.relative_to(root).as_posix(): path
            for path in find_tasks(root)
        }
        if not found:
            raise InputError(f"There is no task folder in {root}. Check dataset_id.")
        chosen = self._option("tasks")
        refuse_unknown(f"task of {meta.name}:", chosen, found)
        return {name: read_task(found[name]) for name in found if name in (chosen or found)}

    def __getitem__(self, problem_id: str) -> TaskFolder:
        if problem_id not in self.by_id:
            raise InputError(
                f"The task {problem_id} is no longer in {self._context.meta.dataset_id}. "
                "Put it back, or name the folder that holds it in dataset_id."
            )
        return self.by_id[problem_id]

    def expanded(self, variables: dict[str, str]) -> dict[str, str]:
        return expanded(variables, self._option("allow_env"))

    def unset_variables(self) -> list[str]:
        return [name for name in self._option("allow_env") if name not in os.environ]

    def withheld(self, problem_ids: Collection[str]) -> list[str]:
        """A note on each thing that tasks ask of the host, and that the user has not allowed."""
        tasks = {name: task for name, task in self.by_id.items() if name in problem_ids}
        option, notes = f"--dataset-args {self._context.meta.name}.", []
        asking = [name for name, task in tasks.items() if task.wants_network]
        if asking and not self._context.sandbox_config.network_enabled:
            notes.append(
                f"The network is asked for (allow_internet, true by default) by {_some(asking)}, "
                f"and withheld. To allow it: {option}sandbox_config.network_enabled=true"
            )
        allowed = set(self._option("allow_env"))
        wanted = {name: task.host_variables - allowed for name, task in tasks.items()}
        if variables := sorted(set().union(*wanted.values())):
            notes.append(
                f"The host's {', '.join(variables)} is asked for by "
                f"{_some([name for name in wanted if wanted[name]])}, and withheld. "
                f"To allow it: {option}extra_params.allow_env={variables[0]}"
            )
        return notes

    def _option(self, name: str) -> list[str]:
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
