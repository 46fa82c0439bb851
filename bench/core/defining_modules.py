"""Finds the modules that hold a benchmark's code, so that an edit to one is noticed."""

import inspect
import sys
from pathlib import Path
from types import ModuleType


def defining_modules() -> list[str]:
    """The module whose top-level code led to this call, then those beside it that it imports."""
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    namespace = frame.f_globals if frame else {}
    names = [str(namespace.get("__name__", ""))]
    if not (file := namespace.get("__file__")) or names[0].startswith("bench."):
        return names
    for name in names:  # It grows as neighbours are found.
        if name not in sys.modules:
            continue
        for value in list(vars(sys.modules[name]).values()):
            module = value if isinstance(value, ModuleType) else inspect.getmodule(value)
            if module and module.__name__ not in names and _is_in(module, Path(file).parent):
                names.append(module.__name__)
    return names


def _is_in(module: ModuleType, folder: Path) -> bool:
    """Directly, or in a package there. Not bench itself, nor an installed library."""
    file = getattr(module, "__file__", None)
    if not file or module.__name__.partition(".")[0] == "bench" or folder.name == "site-packages":
        return False
    path = Path(file)
    return path.parent == folder or path.is_relative_to(folder / module.__name__.partition(".")[0])
