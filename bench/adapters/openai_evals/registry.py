"""Finds evals, eval sets, graders and data files in the folders of OpenAI evals registries."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from bench.core.errors import InputError, unknown
from bench.datasets.documents import read_document


class Entry(NamedTuple):
    """A top-level key of a YAML file."""

    path: Path
    key: str
    value: Any

    def fault(self, inside: str, message: object) -> InputError:
        place = f"{self.key}.{inside}" if inside else self.key
        return InputError(f"{self.path}: {place}: {message}")


class Eval(NamedTuple):
    name: str
    """As the user or an eval set spelled it."""
    description: str
    entry: Entry
    """The one with the `class` and `args`, at the end of the aliases."""


class Registry:
    def __init__(self, folders: Sequence[str]) -> None:
        personal = Path("~/.evals").expanduser()
        roots = [*map(_root, folders), *([personal] if personal.is_dir() else [])]
        self._roots = list(dict.fromkeys(root.resolve() for root in roots))
        self._evals = self._read("evals")
        self._sets = self._read("eval_sets")

    def names(self) -> list[str]:
        return [*self._evals, *self._sets]

    def find(self, name: str) -> list[Eval]:
        """The eval called `name`, or else the members of that set; empty if there is neither."""
        if name in self._evals:
            return [self._eval(name)]
        if name not in self._sets:
            return []
        entry = _followed(name, self._sets, "eval set")[-1]
        patterns = entry.value.get("evals")
        if not (patterns and isinstance(patterns, list)):
            raise entry.fault("evals", "list the set's evals here, one `- name` on each line.")
        members: dict[str, Eval] = {}
        for pattern in map(str, patterns):
            names = [known for known in self._evals if fnmatchcase(known, pattern)]
            if not names:
                raise entry.fault("evals", unknown("eval", pattern, self._evals))
            for member in map(self._eval, names):  # `x*` finds both an alias and its target.
                members.setdefault(member.entry.key, member)
        return list(members.values())

    @cached_property
    def graders(self) -> dict[str, Entry]:
        return self._read("modelgraded")

    def data_file(self, entry: Entry, name: str) -> Path:
        """Where the file is or, if it is nowhere, where it belongs."""
        own = next(root for root in self._roots if root in entry.path.parents)
        places = [root / "data" / name for root in (own, *self._roots)]
        return next(filter(Path.is_file, [Path(name).absolute(), *places]), places[0])

    def _eval(self, name: str) -> Eval:
        chain = _followed(name, self._evals, "eval")
        described = (e.value.get("description") for e in chain if isinstance(e.value, dict))
        return Eval(name, str(next(filter(None, described), "")).strip(), chain[-1])

    def _read(self, kind: str) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for root in self._roots:
            for path in sorted((root / kind).rglob("*.y*ml")):
                if path.name.startswith("."):
                    continue
                document = read_document(path) or {}
                if not isinstance(document, dict):
                    raise InputError(f"{path} must hold entries of the form `name:`. Mend it.")
                for key, value in document.items():
                    entry = Entry(path, str(key), value)
                    if (first := entries.setdefault(entry.key, entry)) is not entry:
                        raise entry.fault("", f"{first.path} has this name too. Rename one.")
        return entries


def _root(folder: str) -> Path:
    """The registry itself, also when `folder` is a checkout that holds it."""
    given = Path(folder)
    for root in (given / "evals" / "registry", given / "registry", given):
        if any((root / kind).is_dir() for kind in ("evals", "eval_sets", "modelgraded")):
            return root
    raise InputError(
        f"{folder} is not an OpenAI evals registry. Give --registry the folder that holds "
        "evals/ and data/."
    )


def _followed(name: str, entries: dict[str, Entry], what: str) -> list[Entry]:
    """The entry called `name`, and each that it is an alias of in turn."""
    chain = [entries[name]]
    while True:
        entry = chain[-1]
        if not isinstance(entry.value, dict | str):
            raise entry.fault("", "indent its keys, such as `id` or `class`, under it.")
        target = entry.value if isinstance(entry.value, str) else entry.value.get("id")
        if target is None:
            return chain
        if str(target) not in entries:
            raise entry.fault("id", unknown(what, str(target), entries.keys() - {entry.key}))
        if entries[str(target)] in chain:
            raise entry.fault("id", "the aliases go round in a circle. Point one at a real entry.")
        chain.append(entries[str(target)])
