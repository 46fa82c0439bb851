"""Copies this machine's pytest and what it needs, and so none of its plugins."""

import shutil
from importlib.metadata import Distribution, distribution
from importlib.util import find_spec
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

SCRIPT = "#!/usr/local/bin/python3\nimport pytest\n\nraise SystemExit(pytest.console_main())\n"

_LEFT_OUT = shutil.ignore_patterns("__pycache__", "*.pyi")


def copy_to(folder: Path) -> None:
    for name, package in _with_dependencies("pytest").items():
        for source in _modules(package):
            if source.is_dir():
                shutil.copytree(source, folder / source.name, ignore=_LEFT_OUT)
            else:
                shutil.copy2(source, folder)
        # The other files of the metadata name paths of the host.
        info = folder / f"{name.replace('-', '_')}-{package.version}.dist-info"
        info.mkdir()
        text = package.read_text("METADATA") or package.read_text("PKG-INFO") or ""
        (info / "METADATA").write_text(text, encoding="utf-8")


def _with_dependencies(name: str) -> dict[str, Distribution]:
    found: dict[str, Distribution] = {}
    wanted = [name]
    while wanted:
        if (name := canonicalize_name(wanted.pop())) not in found:
            found[name] = distribution(name)
            for needed in map(Requirement, found[name].requires or ()):
                if not needed.marker or needed.marker.evaluate({"extra": ""}):
                    wanted.append(needed.name)
    return found


def _modules(package: Distribution) -> list[Path]:
    """Its top-level modules and packages. A system's package may keep no list of its files."""
    names = {file.parts[0].removesuffix(".py") for file in package.files or ()}
    names |= {*(package.read_text("top_level.txt") or "").split(), package.name.lower()}
    specs = (find_spec(name) for name in sorted(names) if name.isidentifier())
    origins = (Path(spec.origin) for spec in specs if spec and spec.origin)
    return [origin.parent if origin.name == "__init__.py" else origin for origin in origins]
