"""Describes benchmarks: for `bench list`, `bench info` and the manual, from the same facts."""

import json
from collections.abc import Iterator, Sequence
from urllib.parse import urlsplit

from bench.core import registry
from bench.core.errors import BenchError
from bench.core.meta import BenchmarkMeta
from bench.core.records import Json

_PREFACE = """\
# Benchmarks

These benchmarks come with bench. `bench list` names them, and `bench info` describes one:

```sh
bench info humaneval
```

```text
humaneval (HumanEval):
  164 Python functions to write from their docstrings, checked by unit tests.

  Tags        coding
  Subsets     openai_humaneval
  Time limit  3 s
```

Run one with `bench run NAME`. `make docs` writes this page from the registry.
"""


def installed() -> tuple[list[BenchmarkMeta], list[str]]:
    """The benchmarks that load, and why each of the others does not."""
    metas, failures = [], []
    for name in registry.benchmarks.names():
        try:
            metas.append(registry.benchmarks.get(name).meta)
        except BenchError as error:
            failures.append(str(error))
    return metas, failures


def as_json(meta: BenchmarkMeta) -> Json:
    shown = (
        *("name", "pretty_name", "description", "tags", "credit", "dataset_id", "subset_list"),
        *("known_subsets", "few_shot_num", "metric_list", "prompt_template", "extra_params"),
    )
    return {name: getattr(meta, name) for name in shown}


def facts(meta: BenchmarkMeta) -> dict[str, str]:
    others = [name for name in meta.known_subsets if name not in meta.subset_list]
    options = (f"{name}={json.dumps(v, default=str)}" for name, v in meta.extra_params.items())
    every = {
        "Tags": ", ".join(meta.tags),
        "Credit": meta.credit,
        "Source": ", ".join(dict.fromkeys(_sources(meta))) or "your own file, as dataset_id",
        "By hand": _few([f"{meta.name}/{file.name}" for file in meta.files]),
        "Subsets": ", ".join(meta.subset_list),
        "Other subsets": ", ".join(others),
        "Examples": f"{meta.few_shot_num}-shot" if meta.few_shot_num else "",
        "Metrics": ", ".join(m if isinstance(m, str) else json.dumps(m) for m in meta.metric_list),
        "Time limit": f"{meta.review_timeout:g} s" if meta.review_timeout else "",
        "extra_params": ", ".join(options),
    }
    return {label: text for label, text in every.items() if text}


def _sources(meta: BenchmarkMeta) -> Iterator[str]:
    for url in (urlsplit(file.url) for file in meta.files if file.url):
        if url.netloc == "raw.githubusercontent.com":
            owner, name, commit = url.path.split("/")[1:4]
            yield f"GitHub {owner}/{name}@{commit[:12]}"
        else:
            yield url.geturl()
    if meta.dataset_id:
        yield meta.dataset_id
    if meta.modelscope_id:
        yield f"ModelScope {meta.modelscope_id}"


def _few(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def markdown(metas: Sequence[BenchmarkMeta]) -> str:
    lines = [_PREFACE, "| Benchmark | What it is |", "|---|---|"]
    lines += [f"| [`{meta.name}`](#{meta.name}) | {_cell(meta.description)} |" for meta in metas]
    for meta in metas:
        lines += ["", f"## {meta.name}", "", f"{meta.pretty_name or meta.name}. {meta.description}"]
        lines += ["", *(f"- **{label}:** {text}" for label, text in facts(meta).items())]
    return "\n".join(lines)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")
