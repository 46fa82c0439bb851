"""Puts off the parts of other libraries that are slow to import, until something uses them."""

import ast
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import LazyLoader
from types import ModuleType

# Building its unused models is three quarters of importing the client.
_NAME_BY_NAME = ("openai.types.", "openai.lib.")
# Docker's client imports it if it is installed, for a kind of connection that bench makes itself.
_AS_A_WHOLE = "paramiko"

# For each name: the module that it comes from, and what it is called there.
Origins = dict[str, tuple[str, str]]


def install() -> None:
    """For the command alone: a program that calls `run_task` keeps its imports as they are."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != _AS_A_WHOLE and not f"{name}.".startswith(_NAME_BY_NAME):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            if name == _AS_A_WHOLE:
                spec.loader = LazyLoader(spec.loader)
            elif spec.loader.is_package(name):
                spec.loader = _NameByName(name, spec.loader.path)
        return spec


class _NameByName(SourceFileLoader):
    """Loads a package that only gathers names from its modules, each name when it is used."""

    def exec_module(self, package: ModuleType) -> None:
        origins = _origins(self.get_data(self.path))
        if origins is None:
            super().exec_module(package)
            return

        def load(name: str) -> object:
            if name in origins:
                module, attribute = origins[name]
                setattr(package, name, getattr(import_module(module, self.name), attribute))
                return vars(package)[name]
            if PathFinder.find_spec(f"{self.name}.{name}", package.__path__):
                return import_module(f".{name}", self.name)
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")

        vars(package).update(
            __getattr__=load, __all__=list(origins), __dir__=lambda: [*{*vars(package), *origins}]
        )


def _origins(source: bytes) -> Origins | None:
    """None unless the source is all `from .module import Name`, and no name hides a module."""
    origins: Origins = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.ImportFrom(module="__future__"):
                pass
            case ast.ImportFrom(module=str(module), level=1, names=names):
                origins |= {n.asname or n.name: (f".{module}", n.name) for n in names}
            case _:
                return None
    modules = {module.split(".")[1] for module, _ in origins.values()}
    return origins if origins.keys().isdisjoint({"*", *modules}) else None
