import shlex
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path

from bench.benchmarks._repositories import host_git
from bench.benchmarks._repositories.benchmark import RepoDataset, repository_benchmark
from bench.benchmarks._repositories.task import (
    RepoTask,
    listed_tests,
    log_parser_in,
    patch_in,
    paths_in,
    required,
)
from bench.benchmarks.general_repo import commits, histories, runner
from bench.benchmarks.general_repo.repositories import Repository, find_repository, is_elsewhere
from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.large_problems import Artifacts, LargeDataset, LargeSample
from bench.core.meta import Tags
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.core.requirements import combined, read_packages, read_python
from bench.core.rows import Row, as_text
from bench.core.subsets import DatasetDict

_ROW_DEFAULTS = ("repo", "install", "test_command")
_EXPECTED = ("instance_id", "repo", "base_commit", "problem_statement", "patch", "test_patch")
_IMAGE_WITH_GIT = "python:3.11-bookworm"
_BUILD_TOOLS = ["pip", "setuptools", "wheel"]


class GeneralRepo(RepoDataset, LargeDataset):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._options = self.meta.extra_params
        for name in _ROW_DEFAULTS:
            if not isinstance(self._options[name], str | None):
                raise InputError(f"general_repo: extra_params.{name} must be text. Mend it.")
        data = Path(self.meta.dataset_id).expanduser()
        self._home = data if data.is_dir() else data.parent
        self._find = cache(partial(find_repository, offline=context.run.offline))
        self._repositories: dict[str, Repository] = {}
        """Where each base commit is, unless it is in an image."""
        self._notes: list[str] = []

    def load(self) -> DatasetDict:
        if self._options["commits"] is not None and self.meta.dataset_id:
            raise InputError(
                "general_repo takes its tasks from dataset_id or from extra_params.commits. Drop "
                "one, and name a repository in extra_params.repo."
            )
        if not (self.meta.dataset_id or self._options["commits"] or self._options["repo"]):
            raise InputError(
                "general_repo has no tasks of its own. Name a file in --dataset-args "
                "general_repo.dataset_id=PATH, or commits in general_repo.extra_params.commits=HEAD"
            )
        return super().load()

    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        if self.meta.dataset_id:
            return self.context.data.rows(self.meta, subset, split, _EXPECTED)
        repo = self._options["repo"] or "."
        names, test_paths = (_words(self._options[key]) for key in ("commits", "test_paths"))
        rows, self._notes = commits.tasks_from(
            self._find(repo, Path()), names or ["HEAD"], test_paths
        )
        return [Row(row, repo=repo).at(row.place) for row in rows]

    def record_to_sample(self, record: Json) -> Sample:
        row = record if isinstance(record, Row) else Row(record)
        repo = self._text(row, "repo")
        is_in_image = self._image(row) and not is_elsewhere(repo, self._home)
        if not (is_in_image or repo):
            raise InputError(f"{row.place}: there is no repo. Give a git folder or URL.")
        repository = None if is_in_image else self._find(repo, self._home)
        commit = required(row, "base_commit").strip()
        if repository:
            commit = repository.commit(commit, row.place)
            self._repositories[commit] = repository
        return Sample(
            id=row.text("instance_id").strip(),
            input=required(row, "problem_statement"),
            target=patch_in(row, "patch"),
            metadata=self._task(row, commit).to_json(),
        )

    def complete(self, sample: Sample) -> LargeSample:
        commit = sample.metadata["base_commit"]
        repository = self._repositories.get(commit)
        history = histories.up_to(repository, commit) if repository else Artifacts({}, str.encode)
        return LargeSample(**vars(sample), artifacts=history)

    def notes(self, samples: list[Sample]) -> list[str]:
        return self._notes

    def _text(self, row: Row, *names: str) -> str:
        own = next(filter(None, (row.text(name).strip() for name in names)), None)
        return (own or self._options.get(names[0]) or "").replace("\r\n", "\n")

    def _image(self, row: Row) -> str | None:
        return self._text(row, "image") or self.context.sandbox_config.image

    def _task(self, row: Row, commit: str) -> RepoTask:
        test_patch = patch_in(row, "test_patch")
        fail_to_pass = listed_tests(row, "FAIL_TO_PASS") or None
        pass_to_pass = listed_tests(row, "PASS_TO_PASS")
        if not (fail_to_pass or row.text("patch").strip()):
            raise InputError(
                f"{row.place}: there is neither FAIL_TO_PASS nor a gold patch to work it out from. "
                "Give one."
            )
        if not fail_to_pass:
            pass_to_pass = pass_to_pass or None  # Both are blank, as an export may leave them.
        install = self._text(row, "install", "install_command")
        packages, python = self._packages(row, install)
        listed = [*(fail_to_pass or ()), *(pass_to_pass or ())]
        command = self._text(row, "test_command") or runner.DEFAULT_COMMAND
        files = shlex.join(runner.files_to_run(test_patch, listed))
        workdir = self._text(row, "workdir") or RepoTask.workdir
        if not workdir.startswith("/") or not workdir.strip("/."):
            raise InputError(f"{row.place}: workdir must be a folder such as /testbed. Mend it.")
        return RepoTask(
            base_commit=commit,
            image=self._text(row, "image") or (None if host_git.can_be_lent() else _IMAGE_WITH_GIT),
            python=python,
            packages=packages,
            workdir=workdir,
            setup=[install or runner.FIND_SOURCE],
            test_patch=test_patch,
            test_files=paths_in(test_patch),
            test_command=command.replace("{files}", files),
            log_parser=log_parser_in(row),
            fail_to_pass=fail_to_pass,
            pass_to_pass=pass_to_pass,
        )

    def _packages(self, row: Row, install: str) -> tuple[list[str], str | None]:
        try:
            packages = read_packages(row.get("packages") or None, self._home)
            python = read_python(self._text(row, "python") or None)
        except ValueError as error:
            raise InputError(f"{row.place}: {error}") from None
        needs_tools = not self._image(row) and runner.BUILDS_PACKAGE.search(install)
        return combined(_BUILD_TOOLS if needs_tools else [], packages), python


def _words(option: object) -> list[str]:
    return list(map(as_text, option)) if isinstance(option, list) else as_text(option).split()


register(
    repository_benchmark(
        GeneralRepo,
        name="general_repo",
        pretty_name="Your own repository's tasks",
        description="Issues in your repository, from a file in SWE-bench's fields or from commits.",
        tags=[Tags.CUSTOM],
        extra_params=dict.fromkeys(("commits", "test_paths", *_ROW_DEFAULTS)),
    )
)
