import re
from pathlib import Path

from bench.benchmarks._repositories.benchmark import RepoDataset, repository_benchmark
from bench.benchmarks._repositories.task import (
    RepoTask,
    listed_tests,
    log_parser_in,
    patch_in,
    paths_in,
    required,
)
from bench.benchmarks.swe_bench import older_rows, scripts
from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.meta import DEFAULT_SUBSET, DataFile, github
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.core.rows import Row
from bench.core.subsets import DatasetDict

_SUBSETS = ("verified", "lite")
_FILES = [
    DataFile(
        f"{name.lower()}/test.parquet",
        github("SWE-bench/SWE-bench", commit, f"data/SWE-bench_{name}/test.parquet"),
        sha256,
        subset=name.lower(),
    )
    for name, commit, sha256 in (
        (
            "Verified",
            "52b72b35d5b416fa50afe338ba60d59de07c7879",
            "9cf3c8d406a3878dffdec80e1933b2601d00fd5868aabbe6f268c0a29484f21a",
        ),
        (
            "Lite",
            "666f26226e5078d7a53365d7e2a4a7572559b35e",
            "c7feb57e737957b237e7a3d4b49a0ba355fde7ea8402ac42465c2f69f80aa7b9",
        ),
    )
]


class SweBench(RepoDataset):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if context.sandbox_config.packages or context.sandbox_config.python:
            raise InputError(
                "swe_bench runs in each instance's own image. Leave out sandbox_config.packages "
                "and python; an agent's own go in --agent-config packages=."
            )

    def load(self) -> DatasetDict:
        own = self.user_args.dataset_id
        if not own or self.user_args.subset_list:
            return super().load()
        path = Path(own).expanduser()
        if path.is_dir() and any((path / name).is_dir() for name in _SUBSETS):
            return super().load()
        # The source holds one set, and only its name can say which.
        words = re.split(r"[\W_]+", "/".join(path.parts[-2:]).lower())
        name = next((word for word in reversed(words) if word in _SUBSETS), DEFAULT_SUBSET)
        return DatasetDict({name: self.load_subset(DEFAULT_SUBSET)})

    def record_to_sample(self, record: Json) -> Sample:
        row = record if isinstance(record, Row) else Row(record)
        name = required(row, "instance_id").strip()
        return Sample(
            id=name,
            input=required(row, "problem_statement"),
            target=patch_in(row, "patch"),
            metadata=task_of(row, name).to_json(),
        )


def task_of(row: Row, name: str) -> RepoTask:
    if row.text("eval_type").strip() not in ("", "pass_and_fail"):
        raise InputError(f"{row.place}: eval_type must be pass_and_fail. Remove the row.")
    if not (fail_to_pass := listed_tests(row, "FAIL_TO_PASS")):
        raise InputError(
            f"{row.place}: FAIL_TO_PASS lists no test, so any patch would pass. Fill it in, or "
            "run general_repo, which works it out."
        )
    repo, test_patch = required(row, "repo").strip(), patch_in(row, "test_patch")
    if script := row.text("eval_script").strip():
        steps = scripts.steps_of(script, row.place)
    else:
        steps = older_rows.steps_for(repo, row.text("version").strip(), test_patch, row.place)
    upstreams = f"swebench/sweb.eval.x86_64.{name.replace('__', '_1776_')}:latest".lower()
    return RepoTask(
        base_commit=row.text("base_commit").strip(),
        image=row.text("image").strip() or upstreams,
        trusts_image=True,
        activation=list(filter(scripts.activates, steps.setup)),
        test_files=paths_in(steps.test_patch or test_patch),
        log_parser=log_parser_in(row) or older_rows.parser_for(repo),
        fail_to_pass=fail_to_pass,
        pass_to_pass=listed_tests(row, "PASS_TO_PASS") or [],
        **steps._asdict(),
    )


register(
    repository_benchmark(
        SweBench,
        name="swe_bench",
        pretty_name="SWE-bench",
        description="Real issues of 12 Python projects, graded by the tests of their fixes.",
        credit="Jimenez et al. 2024; Verified was screened by OpenAI's annotators; MIT licence",
        files=_FILES,
        subset_list=["verified"],
        known_subsets=list(_SUBSETS),
    )
)
