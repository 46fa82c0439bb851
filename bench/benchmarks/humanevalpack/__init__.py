import os
import re
from dataclasses import replace

from bench.benchmarks._languages import EXIT_AT_ONCE, compile_seconds
from bench.benchmarks.humanevalpack.languages import LANGUAGES, Language
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.environment import EnvironmentSpec
from bench.core.errors import unknown
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta, DataFile, Tags, github
from bench.core.model import AttemptModel
from bench.core.records import Json, ModelOutput, Sample, TaskState
from bench.core.registry import register
from bench.core.sandbox import Job, Probe, PythonTests
from bench.core.subsets import DatasetDict
from bench.reading.blocks import fenced, fenced_blocks
from bench.reading.code import with_stub
from bench.scorers.programs import ProgramScorer, function_in
from bench.solvers.one_call import OneCall

PROMPT = """\
{request} Reply with the whole function, and any imports that it needs, in one fenced code block.

```{tag}
{question}
```"""

_REQUESTS = {
    "synthesize": "Complete the {language} function `{name}`.",
    "fix": "The {language} function `{name}` has a bug, and fails the tests after it. Fix it.",
    "fix_docs": "The {language} function `{name}` has a bug, and does not do as described. Fix it.",
}
_AGAIN = "\n\n{comment} `{name}` has a bug. Here is the code again, with the bug fixed.\n\n{start}"

_COMMIT = "e17a8f6470264286bc6a52eb8263582083bf3bf6"
_PATH = "evaluation/create/humaneval-x/data/{}/data/humanevalpack.jsonl"
_HASHES = {
    "python": "b1376d72be4bd016a62ad043d9de3846edb8d63edf1222da802a31330c14c3a7",
    "js": "04c86c1fac5f33818d9187cba278ed1dfc66cc259372dd8342126aa580fb7569",
    "java": "a8d077d300bbdc2eda91e1a733deb2944678bce8fcc7eb272214626516768cc1",
    "go": "0ee2cdca46d70afb33d913a0d4b205624fe4ded2f28c2efdb241727221837993",
    "cpp": "891a390c1b9d2cb85dd8fbebcf1d88dbdd565734a6b2b3259f9ddb3fe95e33d7",
    "rust": "01ece28eaf490d7af037ce53095083dacfd38022cf5b82662ccb78024dc269a1",
}

# This reference stops after two keys, and so passes only if Go happens to order a map its way.
_NOT_IN_REFERENCE = {"Go/95": " else {\n            break\n        }"}

_PYTHON_STOPS = ("\nclass", "\ndef", "\n#", "\nif", "\nprint", "\nassert", "\ncheck(", "\n```")
_PYTHON_IMPORTS = """\
import collections, copy, datetime, functools, hashlib, heapq, itertools, math, re, string, sys
from typing import *
from collections import *
"""
# Upstream imports these for every answer too, but they are slow to import.
_IMPORTS_IF_USED = {"statistics": "statistics", "numpy": "numpy", "np": "numpy as np"}

META = BenchmarkMeta(
    name="humanevalpack",
    pretty_name="HumanEvalPack",
    description="HumanEval in six languages: write each function, or fix a bug in it.",
    credit="Muennighoff et al. 2023, BigCode; MIT licence",
    tags=[Tags.CODING],
    dataset_id="bigcode/humanevalpack",
    files=[
        DataFile(
            f"{subset}.jsonl",
            github("bigcode-project/octopack", _COMMIT, _PATH.format(subset)),
            sha256,
            subset=subset,
        )
        for subset, sha256 in _HASHES.items()
    ],
    subset_list=list(_HASHES),
    prompt_template=PROMPT,
    completion_template="{question}{again}",
    review_timeout=10,
    sandbox_config={"needs_localhost": False},
    extra_params={"task": "synthesize", "compile_timeout": 60},
    grading_params=["compile_timeout"],
)


class HumanEvalPack(Dataset):
    def load(self) -> DatasetDict:
        if (task := _task(self.context)) not in _REQUESTS:
            raise unknown("task of humanevalpack:", task, _REQUESTS)
        if not os.path.isfile(os.path.expanduser(self.meta.dataset_id)):
            return super().load()
        # Upstream gives every language's file the same name, so its rows must tell.
        found = DatasetDict.from_dataset(self.load_subset(DEFAULT_SUBSET))
        return found.only(self.user_args.subset_list, self.meta)

    def record_to_sample(self, record: Json) -> Sample:
        subset = record["task_id"].partition("/")[0].strip().lower().replace("javascript", "js")
        if subset not in _HASHES:
            raise ValueError("task_id must start with its language, as CPP/0 does")
        task, stub, name = _task(self.context), record["prompt"], record["entry_point"]
        start = record["declaration"] if task == "fix" else stub
        if language := LANGUAGES.get(subset):
            name = language.wanted(stub).name  # Some rows' entry_point is not what they define.
            if task == "fix":  # One declaration runs on into the body.
                start = start[: language.wanted(start).body] + "\n"
        problem = {"language": subset, "entry_point": name, "stub": stub, "test": record["test"]}
        if not problem["test"].strip():
            raise ValueError("its test is empty")
        shown = stub
        if task != "synthesize":
            problem |= {"start": start, "buggy": start + record["buggy_solution"]}
            shown = problem["buggy"].strip()
        if task == "fix":
            shown += f"\n\n{problem['test'].strip()}"
        target = record["canonical_solution"]
        target = target.replace(_NOT_IN_REFERENCE.get(record["task_id"], ""), "")
        return Sample(input=shown, target=target, subset_key=subset, metadata=problem)

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        language, name = _language(sample), sample.metadata["entry_point"]
        title, comment = (language.name, "//") if language else ("Python", "#")
        start = sample.metadata.get("start", "").lstrip()
        return {
            **super().prompt_values(sample),
            "request": _REQUESTS[_task(self.context)].format(language=title, name=name),
            "again": start and _AGAIN.format(comment=comment, name=name, start=start),
            "language": title,
            "tag": _tag(sample),
        }

    def reference_reply(self, sample: Sample) -> str:
        body = str(sample.target)
        return fenced(sample.metadata["stub"] + body, _tag(sample)) if self.context.chat else body


class _WithLanguageStops(OneCall):
    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        language = _language(sample)
        stops = language.stops if language else _PYTHON_STOPS
        return super().ask(replace(model, stop_sequences=stops), sample)


class HumanEvalPackScorer(ProgramScorer):
    @property
    def _limits(self) -> tuple[float, float]:
        return self.cpu_seconds, compile_seconds(self.context.meta)

    def probe(self, samples: list[Sample]) -> None:
        for sample in {sample.metadata["language"]: sample for sample in samples}.values():
            sandbox, language = self.context.sandbox(sample), _language(sample)
            if language:
                sandbox.run(Probe(commands=language.commands))
                language.check(sandbox, *self._limits)
            else:
                sandbox.run(Probe(modules=("numpy",)))

    def empty_reply(self, sample: Sample) -> str:
        """Where the task is to fix a program, to do nothing is to hand it back."""
        if buggy := sample.metadata.get("buggy"):
            return fenced(buggy, _tag(sample))
        if language := _language(sample):
            return fenced(sample.metadata["stub"] + EXIT_AT_ONCE[language.image], language.image)
        return super().empty_reply(sample)

    def extract(self, text: str, state: TaskState) -> str:
        text = _without_quote(text, state.sample.metadata.get("buggy", ""))
        language, stub = _language(state.sample), state.sample.metadata["stub"]
        if not language:
            return function_in(text, state, stub=stub)
        code = language.extract(text, stub)
        is_bare = state.output.completion.lstrip().startswith(code.strip())
        return code if is_bare else language.without_examples(code, stub)

    def job(self, code: str, sample: Sample) -> Job:
        stub, name, tests = (sample.metadata[key] for key in ("stub", "entry_point", "test"))
        if language := _language(sample):
            return language.job(stub, code, tests, *self._limits)
        prelude, program = with_stub(stub, code, name)
        used = [what for word, what in _IMPORTS_IF_USED.items() if re.search(rf"\b{word}\.", code)]
        return PythonTests(
            prelude=_PYTHON_IMPORTS + "".join(f"import {what}\n" for what in used) + prelude,
            program=program,
            setup=_PYTHON_IMPORTS + stub,
            tests=tests,
            names=(name,),
            cpu_seconds=self.cpu_seconds,
        )


def _without_quote(reply: str, buggy: str) -> str:
    """A reply may end by quoting the program that it has fixed."""
    blocks = fenced_blocks(reply) if buggy else []
    if len(blocks) > 1 and "".join(buggy.split()).endswith("".join(blocks[-1].code.split())):
        return "\n".join(fenced(block.code, block.language) for block in blocks[:-1])
    return reply


def _task(context: Context) -> str:
    return str(context.meta.extra_params["task"])


def _language(sample: Sample) -> Language | None:
    """None for Python."""
    return LANGUAGES.get(sample.metadata["language"])


def _tag(sample: Sample) -> str:
    return language.image if (language := _language(sample)) else "python"


def _toolchain(sample: Sample, context: Context) -> EnvironmentSpec:
    return EnvironmentSpec(image=f"bench-{_tag(sample)}" if _language(sample) else None)


register(
    Benchmark(
        META,
        dataset=HumanEvalPack,
        solver=_WithLanguageStops,
        scorer=HumanEvalPackScorer,
        environment=_toolchain,
    )
)
