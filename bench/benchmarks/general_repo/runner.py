"""How a user's repository is tested, unless its task says otherwise."""

import re

from bench.reading.patches import file_changes

DEFAULT_COMMAND = '"$(python_command)" -m pytest -rA --continue-on-collection-errors {files}'
FIND_SOURCE = '[[ ! -d src ]] || export PYTHONPATH="$PWD/src${PYTHONPATH:+:$PYTHONPATH}"'
"""In place of an install command."""
BUILDS_PACKAGE = re.compile(r"\bpip3? install\b|\bsetup\.py\b")

_COLLECTED = re.compile(r"(.*/)?(test[^/]*|[^/]*_tests?)\.py")


def files_to_run(test_patch: str, listed: list[str]) -> list[str]:
    """Empty, and so all of them, if the patch changes only helpers or data."""
    changed = (change.after for change in file_changes(test_patch) if change.after)
    named = (test.partition("::")[0] for test in listed if ".py::" in test)
    files = dict.fromkeys([*filter(_COLLECTED.fullmatch, changed), *named])
    return [f"./{file}" if file.startswith("-") else file for file in files]
