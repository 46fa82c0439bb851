"""Runs in a sandbox, on Python 3.8 or later: makes a wheel of a source archive, as PEP 517 says."""

import importlib
import json
import os
import shutil
import sys
from typing import Any


def main(archive: str, settings: Any) -> None:
    out, work = os.path.join(sys.prefix, "out"), os.path.join(sys.prefix, "work")
    shutil.rmtree(work, ignore_errors=True)
    shutil.unpack_archive(os.path.join(sys.prefix, archive), work)
    folders = [entry.path for entry in os.scandir(work) if entry.is_dir()]
    os.chdir(folders[0])
    sys.path[:0] = [os.path.abspath(folder) for folder in settings["path"]]
    module, _, attributes = settings["backend"].partition(":")
    backend: Any = importlib.import_module(module)
    for name in filter(None, attributes.split(".")):
        backend = getattr(backend, name)
    if not settings["asking"]:
        backend.build_wheel(out)
        return
    needs: Any = getattr(backend, "get_requires_for_build_wheel", list)()
    with open(os.path.join(out, "needs.json"), "w") as file:
        json.dump(list(needs), file)


if __name__ == "__main__":
    main(sys.argv.pop(1), json.loads(sys.argv.pop(1)))
