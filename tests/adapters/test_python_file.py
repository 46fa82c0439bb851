import pytest

from bench import run_task
from bench.core import registry
from bench.core.errors import InputError
from tests.support.command import write_jsonl
from tests.support.own_data import value

BENCHMARK = """
from bench import BenchmarkMeta, DefaultDataAdapter, Sample, register_benchmark

@register_benchmark(BenchmarkMeta(name="NAME", description="Mine.", dataset_id="rows.jsonl"))
class Mine(DefaultDataAdapter):
    def record_to_sample(self, record):
        return Sample(record["question"], record["answer"])
"""
PARTS = """
from bench import Model, ModelOutput, register_filter, register_metric, register_model

@register_metric("same_length")
def same_length(prediction, reference):
    return len(prediction) == len(reference)

@register_filter("first")
def first(text, count):
    return text[:count]

@register_model("parrot")
class Parrot(Model):
    def __init__(self, config):
        pass

    def generate(self, request):
        return ModelOutput(request.messages[-1].text)
"""
USES_PARTS = {"metric_list": ["same_length"], "filters": {"first": 2}}


@pytest.fixture(autouse=True)
def rows(tmp_path):
    return write_jsonl(tmp_path / "rows.jsonl", [{"question": "hello", "answer": 42}])


def test_a_file_may_reuse_a_built_in_name_without_replacing_it(tmp_path):
    built_in = registry.benchmarks.get("gsm8k")
    (tmp_path / "mine.py").write_text(BENCHMARK.replace("NAME", "gsm8k"))
    result = run_task({"datasets": [tmp_path / "mine.py"], "work_dir": tmp_path})
    assert value(result, "acc") == 1
    assert value(run_task({"use_cache": result.run_dir, "rerun_review": True}), "acc") == 1
    assert registry.benchmarks.get("gsm8k") is built_in


def test_a_file_brings_metrics_filters_and_models(tmp_path, bench, rows):
    (tmp_path / "parts.py").write_text(PARTS)
    args = {"general_qa": {"dataset_id": str(rows), **USES_PARTS}}
    write_jsonl(tmp_path / "task.json", [{"dataset_args": args}])
    options = ["--config", "task.json", "--model", "polly", "--eval-type", "parrot", "--json"]
    assert bench("run", "general_qa", "parts.py", *options).metric("same_length") == 1


def test_installed_plugins_load_by_name(tmp_path, bench):
    site = tmp_path / "site"
    (site / "mine-1.dist-info").mkdir(parents=True)
    (site / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (site / "mine-1.dist-info/entry_points.txt").write_text(
        "[bench.benchmarks]\nmine = my_benchmark\nbroken = absent\n"
        "[bench.metrics]\nsame_length = my_parts\n[bench.filters]\nfirst = my_parts\n"
        "[bench.models]\nparrot = my_parts\n"
    )
    (site / "my_benchmark.py").write_text(BENCHMARK.replace("NAME", "mine"))
    (site / "my_parts.py").write_text(PARTS)
    write_jsonl(tmp_path / "task.json", [{"dataset_args": {"mine": USES_PARTS}}])
    options = ["--config", "task.json", "--model", "polly", "--eval-type", "parrot", "--json"]
    env = {"PYTHONPATH": str(site)}
    assert bench("run", "mine", *options, env=env).metric("same_length") == 1
    listed = bench("list", env=env)
    assert "Mine." in listed.stdout
    assert "'broken' is installed as absent" in listed.stderr


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef (", "line 2: SyntaxError"),
        ("\n\nimport absent", "line 3: ModuleNotFoundError"),
        (BENCHMARK.replace('"Mine."', '"", metric_list=["ac"]'), "Did you mean 'acc'"),
        ("x = 1", "registers nothing"),
        (BENCHMARK.replace('"answer"', '"gold"'), "rows.jsonl, line 1: there is no field 'gold'"),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        run_task({"datasets": [tmp_path / "mine.py"], "work_dir": tmp_path})


def test_an_edit_of_the_file_grades_every_reply_again(tmp_path):
    mended = BENCHMARK.replace("NAME", "mine")
    (tmp_path / "mine.py").write_text(f"{mended}    extract_answer = lambda *_: 'faulty'\n")
    first = run_task({"datasets": [tmp_path / "mine.py"], "work_dir": tmp_path})
    (tmp_path / "mine.py").write_text(mended)
    second = run_task({"use_cache": first.run_dir, "repeats": 2})
    assert (value(first, "acc"), value(second, "acc")) == (0, 1)


def test_a_step_that_would_never_be_called_is_refused(tmp_path):
    ported = BENCHMARK.replace("NAME", "mine") + "    def load_from_disk(self): ...\n"
    (tmp_path / "mine.py").write_text(ported)
    with pytest.raises(InputError, match="defines load_from_disk"):
        run_task({"datasets": [tmp_path / "mine.py"], "work_dir": tmp_path})
