"""Finds a third party's function, and calls it."""

import os
import sys
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from bench.core.errors import BenchError, InputError, unknown

_GROUP = "bench.backends"


def evaluate(settings: dict[str, Any], folder: Path) -> Any:
    return _function(settings["tool"])(settings["own"], folder)


def _function(reference: str) -> Any:
    place, _, name = reference.rpartition(":")
    if not place:
        installed = entry_points(group=_GROUP)
        if reference in installed.names:
            return installed[reference].load()
        raise InputError(
            f"eval_config.tool: no package has the entry point {reference!r} in {_GROUP} "
            f"(there are: {', '.join(sorted(installed.names)) or 'none'}). "
            "Install its package, or write MODULE:FUNCTION."
        )
    folder, module_name = os.getcwd(), place
    if place.endswith(".py"):
        file = Path(place).expanduser().absolute()
        if not file.is_file():
            raise InputError(f"eval_config.tool: there is no file {file}. Check the path.")
        folder, module_name = str(file.parent), file.stem
    sys.path.insert(0, folder)
    try:
        module = import_module(module_name)
    except ModuleNotFoundError as error:
        raise BenchError(
            f"{sys.executable} has no module {error.name!r}. Check the name, or install its "
            f"package: {sys.executable} -m pip install PACKAGE"
        ) from None
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise InputError(f"eval_config.tool: {unknown(f'function of {place}:', name, functions)}")
    return functions[name]
