"""Runs benchmarks in process, on files that a test wrote."""

from bench import run_task
from bench.runner.config import TaskConfig
from bench.runner.resources import Resources
from bench.store.reader import StoredRun
from tests.support.command import write_jsonl


def adapter_for(kind, args=None, *, chat=True, **settings):
    from bench.core import registry

    kind = registry.benchmarks.get(kind) if isinstance(kind, str) else kind
    config = TaskConfig(dataset_args={kind.meta.name: args or {}}, **settings)
    return Resources(config).adapter(kind, chat=chat)


def problems(name, path, **args):
    dataset = adapter_for(name, {"dataset_id": path, **args}).load_dataset()
    return [sample for samples in dataset.values() for sample in samples]


def prompts(adapter):
    """The text of each problem's last message, by id."""
    return {
        sample.id: adapter.process_sample_input(sample, subset)[-1].text
        for subset, samples in adapter.load_dataset().items()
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
