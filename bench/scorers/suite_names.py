"""What a problem's tests want of a program, and so what in a reply is only a demonstration."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# Tests that run the program as a script, read its source, or watch while it is imported.
_WATCHES_TOP_LEVEL = re.compile(
    r"\brunpy\b|\breload\(|\b(?:import_module|__import__)\(|\bsolution\.(?:py|__\w+__)\b"
    r"""|["']-m["'], *["']solution\b|-m solution\b|\b(?:getattr|vars|dir)\(solution\b"""
)
_IMPORTS_LATE = re.compile(r"^[ \t]++(?:import|from) solution\b", re.MULTILINE)
_CAPTURES = re.compile(r"\b(?:cap(?:sys|fd|log)|std(?:out|in|err)|redirect_std\w+|input)\b")
_ATTRIBUTE = re.compile(r"""\bsolution(?:\.|, *["'])(\w+)""")
_ALIAS = re.compile(r"\bimport solution as (\w+)")
_FILE_NAME = re.compile(r"""["']([\w/-]+\.\w+)["']""")
_ONLY_READ = (
    r"""\b(?:open|exists|isfile|Path|read_\w+|load\w*)\(\s*["']{}["'](?!, *["'][wax]|\)\.write)"""
)


class UsedNames(NamedTuple):
    called: Sequence[str]
    read: Sequence[str]


def used_names(tests: str, files: Mapping[str, str], names: Sequence[str], code: str) -> UsedNames:
    """`names` are the entry point and a Suite's. Empty if tests need all that `code` does."""
    python_files = (text for name, text in files.items() if name.endswith(".py"))
    source = "\n".join([tests, *python_files])
    for alias in _ALIAS.findall(source):
        source = re.sub(rf"\b{alias}\b", "solution", source)
    watches = _WATCHES_TOP_LEVEL.search(source) or (
        _IMPORTS_LATE.search(source) and _CAPTURES.search(source)
    )
    if watches or any(name in code for name in _files_expected(source) - files.keys()):
        return UsedNames((), ())
    entry_point, calls = names[0], set(re.findall(r"\b(\w++)\s*\(", source))
    used = [name for name in dict.fromkeys([*names, *_ATTRIBUTE.findall(source)]) if name]
    called = [name for name in used if name in calls or name == entry_point]
    # A helper beside the tests may import names too.
    more = re.findall(r"\bfrom solution import +(\([^)]*|.*)", source)
    read = [*used, *re.findall(r"\w+", " ".join(more))]
    return UsedNames(called, [name for name in read if name not in called])


def _files_expected(tests: str) -> set[str]:
    """Those that the tests read, and neither write nor pass to the program."""
    named = _FILE_NAME.findall(tests)
    return {
        name
        for name in set(named)
        if len(re.findall(_ONLY_READ.format(re.escape(name)), tests)) == named.count(name)
    }
