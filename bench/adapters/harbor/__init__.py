"""Task folders in the format of Harbor and Terminal-Bench."""

from pathlib import Path

from bench.core.adapter import DefaultDataAdapter
from bench.core.config import TaskConfig

_MARKERS = ("task.toml", "instruction.md")
_DEEPEST = 3


def resolve(reference: str, config: TaskConfig) -> list[type[DefaultDataAdapter]] | None:
    path = Path(reference).expanduser()
    folder = path.parent if path.name in _MARKERS and path.is_file() else path
    if not find_tasks(folder):
        return None
    from bench.adapters.harbor.adapter import TaskFolders, describe

    folder = folder.resolve()
    meta = describe(folder, name=folder.name, description=f"The task folders in {folder.name}.")
    return [type("TaskFolders", (TaskFolders,), {"meta": meta})]


def find_tasks(folder: Path, depth: int = _DEEPEST) -> list[Path]:
    """`folder` if it is a task, or else the tasks below it."""
    try:
        is_older_layout = (folder / "task.yaml").is_file() and (folder / "run-tests.sh").is_file()
        if is_older_layout or any((folder / name).is_file() for name in _MARKERS):
            return [folder]
        inside = sorted(path for path in folder.iterdir() if depth and path.is_dir())
    except OSError:
        return []
    return [task for path in inside if path.name[0] != "." for task in find_tasks(path, depth - 1)]
