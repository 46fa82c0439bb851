"""A program that copies its own Python, packages and C libraries to a folder, to run on any image.

The copy starts through its own dynamic loader, and sets no variable that its children would see.
"""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

FOLDER = "/agent-python"
PYTHON = f"{FOLDER}/python"

_UNUSED = shutil.ignore_patterns(
    "site-packages", "dist-packages", "sitecustomize.*", "config-*", "*.opt-?.pyc", "*.a"
)


def _copy_libraries(target: Path) -> str:
    """All that lie beside those which this process has loaded. Returns the loader's name."""
    mapped = {Path(line.split()[-1]) for line in Path("/proc/self/maps").read_text().splitlines()}
    loaded = [path for path in mapped if path.name.startswith(("lib", "ld-"))]
    others = os.environ.get("LD_LIBRARY_PATH", "").split(":")
    target.mkdir()
    for folder in {*(path.parent for path in loaded), *map(Path, filter(None, others))}:
        for library in folder.glob("*.so*"):
            if library.is_file() and not (target / library.name).exists():
                shutil.copy(library, target / library.name)
    return next(path.name for path in loaded if path.name.startswith("ld-"))


def main() -> None:
    root, stdlib = Path(FOLDER), Path(sysconfig.get_path("stdlib"))
    new_stdlib = root / stdlib.parent.name / stdlib.name
    shutil.copytree(stdlib, new_stdlib, ignore=_UNUSED, ignore_dangling_symlinks=True)
    shutil.copytree(sysconfig.get_path("purelib"), root / "packages", symlinks=True)
    (new_stdlib / "sitecustomize.py").write_text(
        f"import site, sys\nsys.executable = {PYTHON!r}\nsite.addsitedir('{FOLDER}/packages')\n"
    )
    (root / "bin").mkdir()
    shutil.copy(os.path.realpath(sys.executable), root / "bin" / "python3")
    loader = _copy_libraries(root / "libraries")
    Path(PYTHON).write_text(
        f"#!/bin/sh\nexec {FOLDER}/libraries/{loader} --library-path {FOLDER}/libraries "
        f'{FOLDER}/bin/python3 -E -s -X utf8 "$@"\n'
    )
    Path(PYTHON).chmod(0o755)


if __name__ == "__main__":
    main()
