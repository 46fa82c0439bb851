"""Runs benchmarks in process, on files that a test wrote."""

from bench import run_task
from bench.adapters.evalscope.benchmark import adapter_benchmark
from bench.core import registry
from bench.core.specs import ModelSpec
from bench.models.mock_llm import Mock
from bench.runner.config import TaskConfig
from bench.runner.parts import make_parts
from bench.runner.resources import RunResources
from bench.store.reader import StoredRun
from tests.support.command import write_jsonl


def dataset_of(benchmark, args=None, *, chat=True, **settings):
    """The dataset part of a benchmark, which is given by its name or its adapter class."""
    is_name = isinstance(benchmark, str)
    benchmark = registry.benchmarks.get(benchmark) if is_name else adapter_benchmark(benchmark)
    config = TaskConfig(dataset_args={benchmark.meta.name: args or {}}, **settings)
    model = Mock(ModelSpec())
    model.chat = chat
    return make_parts(benchmark, config, RunResources(config), model).dataset


def problems(name, path, **args):
    dataset = dataset_of(name, {"dataset_id": path, **args}).load_dataset()
    return [sample for samples in dataset.values() for sample in samples]


def prompts(dataset):
    """The text of each problem's last message, by id."""
    return {
        sample.id: dataset.process_sample_input(sample, subset)[-1].text
        for subset, samples in dataset.load_dataset().items()
        for sample in samples
    }


def attempts(result):
    with StoredRun(result.run_dir) as run:
        return [attempt for name in result.reports for attempt in run.attempts(name)]


def replay(folder, name, rows, replies, **args):
    """Grade a reply, or a list of them, to each row."""
    saved = [
        {"id": row.get("id", number), "response": text}
        for number, (row, texts) in enumerate(zip(rows, replies, strict=True))
        for text in ([texts] if isinstance(texts, str) else texts)
    ]
    data = write_jsonl(folder / "rows.jsonl", rows)
    return run_task(
        {
            "datasets": [name],
            "dataset_args": {name: {"dataset_id": data, "few_shot_num": 0, **args}},
            "model": f"replay:{write_jsonl(folder / 'replies.jsonl', saved)}",
            "work_dir": folder / "outputs",
        }
    )


def outcomes(result):
    return [str(attempt.score.outcome) for attempt in attempts(result)]


def value(result, metric):
    return result.to_json()["results"][-1]["metrics"][metric]["value"]
