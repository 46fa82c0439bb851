"""Finds task folders."""

from pathlib import Path

_MARKERS = ("task.toml", "instruction.md")
_DEEPEST = 3


def folder_of_tasks(reference: str) -> Path | None:
    """The folder that `reference` names, if it is a task or holds some."""
    path = Path(reference).expanduser()
    folder = path.parent if path.name in _MARKERS and path.is_file() else path
    return folder.resolve() if find_tasks(folder) else None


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
