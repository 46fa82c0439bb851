"""A problem in a repository: where its code is, and how its tests are run and judged."""

from dataclasses import asdict, dataclass, field

from bench.core.errors import InputError
from bench.core.records import Json, Sample
from bench.core.rows import Row, texts_listed_in
from bench.reading.patches import file_changes
from bench.reading.runner_logs import PARSERS


@dataclass(kw_only=True)
class RepoTask:
    """A problem's `metadata`. Its `target` is the gold patch."""

    base_commit: str
    image: str | None = None
    python: str | None = None
    packages: list[str] = field(default_factory=list)
    workdir: str = "/testbed"
    trusts_image: bool = False
    """Whether the image's checkout is used as it is, with the edits that were made to set it up."""

    activation: list[str] = field(default_factory=list)
    """Those lines of `setup` that set variables and the locale, which an agent gets too."""
    setup: list[str] = field(default_factory=list)
    """Lines of bash that run once a patch is applied, such as the install command."""
    test_patch: str
    """Applied after `setup`."""
    test_files: list[str]
    """Restored before `test_patch` is applied."""
    before_tests: list[str] = field(default_factory=list)
    test_command: str
    log_parser: str | None = None
    """A key of PARSERS. None: the tests' names are the runner's own."""

    fail_to_pass: list[str] | None
    pass_to_pass: list[str] | None
    """None where the gold patch has to show them."""

    @classmethod
    def of(cls, sample: Sample) -> "RepoTask":
        return cls(**sample.metadata)

    def to_json(self) -> Json:
        return asdict(self)


def required(row: Row, name: str) -> str:
    if row.key(name) is None:
        raise KeyError(name)
    if not (text := row.text(name)).strip():
        raise InputError(f"{row.place}: {name} is empty. Fill it in, or remove the row.")
    return text


def patch_in(row: Row, name: str) -> str:
    """With the last line end, which spreadsheets drop and git needs."""
    patch = row.text(name)
    if not patch.strip():
        return ""
    if not file_changes(patch):
        raise InputError(f"{row.place}: {name} is not a diff. Give the output of `git diff`.")
    if patch.partition("\n")[0].endswith("\r"):  # Git never ends a header so.
        patch = patch.replace("\r\n", "\n")
    return patch if patch.endswith("\n") else f"{patch}\n"


def paths_in(patch: str) -> list[str]:
    """Those within the repository. Git applies no change to any other."""
    paths = dict.fromkeys(path for change in file_changes(patch) for path in change.paths)
    return [path for path in paths if not {"", ".", "..", ".git"}.intersection(path.split("/"))]


def listed_tests(row: Row, name: str) -> list[str] | None:
    """A list, or one as JSON or Python writes it. None if the field is missing or blank."""
    value = row.get(name)
    if not isinstance(value, list | dict):
        if not (text := row.text(name).strip()):
            return None
        value = texts_listed_in(text)
    if not (isinstance(value, list) and all(isinstance(test, str) for test in value)):
        raise InputError(
            f'{row.place}: {name} must be a list of tests, as in ["tests/test_a.py::test_b"]. '
            "Mend it."
        )
    return list(dict.fromkeys(value))


def log_parser_in(row: Row) -> str | None:
    name = row.text("log_parser").strip().removeprefix("parse_log_")
    if name and name not in PARSERS:
        raise InputError(
            f"{row.place}: there is no log_parser {row.text('log_parser')!r}. Use one of those "
            f"for Python: {', '.join(sorted(PARSERS))}."
        )
    return name or None
