import re
from dataclasses import replace

import pytest

from bench import (
    BenchmarkMeta,
    DatasetDict,
    DefaultDataAdapter,
    MultiChoiceAdapter,
    Sample,
    Score,
    register_benchmark,
    run_task,
)
from bench.core import registry
from bench.core.errors import InputError
from tests.support.command import write_jsonl
from tests.support.own_data import attempts, dataset_of, outcomes, prompts, replay, value

QA = [{"question": f"q{n}?", "answer": f"a{n}"} for n in range(12)]
MCQ = [
    {"question": f"q{n}?", "A": "no", "B": "yes", "C": "nope", "D": "never", "answer": "B"}
    for n in range(12)
]


@pytest.fixture
def qa(tmp_path):
    path = write_jsonl(tmp_path / "qa.jsonl", QA)
    return lambda seed=42, **args: dataset_of("general_qa", {"local_path": path, **args}, seed=seed)


def test_templates_keep_other_braces(qa):
    adapter = qa(
        prompt_template='{query} {"a": {x}} \\boxed{} {question}', system_prompt="Be brief"
    )
    system, user = adapter.process_sample_input(Sample("{query}"), "default")
    assert (system.role, system.text) == ("system", "Be brief")
    assert user.text == '{query} {"a": {x}} \\boxed{} {query}'


@pytest.mark.parametrize("is_random", [False, True])
def test_a_problem_is_never_its_own_example(qa, is_random):
    for number, prompt in prompts(qa(few_shot_num=11, few_shot_random=is_random)).items():
        assert prompt.endswith(f"q{number}?")
        assert sorted(re.findall(r"a(\d+)", prompt)) == sorted({*map(str, range(12))} - {number})


def test_examples_come_from_the_train_split_unless_they_repeat_the_problem(tmp_path):
    write_jsonl(tmp_path / "law_val.jsonl", MCQ[:1])
    write_jsonl(tmp_path / "law_dev.jsonl", [MCQ[5], MCQ[0], MCQ[6]])
    [prompt] = prompts(
        dataset_of("general_mcq", {"dataset_id": tmp_path, "few_shot_num": 2})
    ).values()
    assert re.findall(r"q\d", prompt) == ["q5", "q6", "q0"]
    [prompt] = prompts(
        dataset_of("general_mcq", {"dataset_id": tmp_path, "few_shot_num": 3})
    ).values()
    assert re.findall(r"q\d", prompt) == ["q5", "q6", "q0"]


@pytest.mark.parametrize("args", [{"shuffle": True}, {"few_shot_num": 2, "few_shot_random": True}])
def test_all_randomness_comes_from_the_seed(qa, args):
    first, again, other = (list(prompts(qa(seed, **args)).items()) for seed in (1, 1, 2))
    assert first == again != other
    assert all(prompt.endswith(f"q{number}?") for number, prompt in other)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ({"few_shot_num": 12}, "only 11 examples"),
        ({"shuffle_choices": True}, "multiple-choice"),
        ({"prompt_template": "{qestion}"}, "no place for the problem"),
        ({"extra_params": {"colums": {}}}, "Did you mean 'columns'"),
        ({"subset_list": ["a", "b"]}, "one subset"),
        ({"subset_list": []}, "empty"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(qa, args, message):
    with pytest.raises(InputError, match=message):
        prompts(qa(**args))


def test_unknown_subsets_are_refused():
    with pytest.raises(InputError, match="Did you mean 'anatomy'"):
        dataset_of("mmlu", {"subset_list": ["anatomi"]}).load_dataset()


@pytest.mark.slow
def test_shuffled_choices_are_graded_again_without_the_dataset(tmp_path, serve, bench):
    endpoint = serve(lambda call: "ANSWER: " + re.search(r"(\w)\) yes", call.prompt)[1])
    data = write_jsonl(tmp_path / "mcq.jsonl", MCQ)
    result = run_task(
        {
            "datasets": ["general_mcq"],
            "dataset_args": {"general_mcq": {"dataset_id": data, "shuffle_choices": True}},
            "model": "m",
            "api_url": endpoint.url,
            "work_dir": tmp_path / "outputs",
        }
    )
    samples = [attempt.sample for attempt in attempts(result)]
    assert value(result, "acc") == 1
    assert len({sample.target for sample in samples}) > 2
    assert all(s.metadata["choice_order"]["ABCD".index(s.target)] == "B" for s in samples)
    data.unlink()
    assert bench("run", "--use-cache", "latest", "--rerun-review", "--json").metric("acc") == 1
    assert len(endpoint.calls) == len(MCQ)


def test_new_filters_and_metrics_regrade_a_run(tmp_path):
    first = replay(tmp_path, "general_qa", QA[:1], ["<think>[no]</think>It is [a0]"])
    assert outcomes(first) == ["wrong"]
    args = {"general_qa": {"filters": {"extract": r"\[(.*)\]"}, "metric_list": ["chrf"]}}
    second = run_task({"use_cache": first.run_dir, "dataset_args": args})
    assert [attempt.score.value for attempt in attempts(second)] == [{"chrf": 1}]


def test_metrics_are_added_to_a_benchmark_s_own(tmp_path):
    rows = [{"question": "q", "answer": "#### 5"}]
    result = replay(tmp_path, "gsm8k", rows, ["So 5.0"], metric_list=["acc", "exact_match"])
    assert attempts(result)[0].score.value == {"acc": 1, "exact_match": 0}


def test_a_template_without_choices_still_shows_them(tmp_path):
    args = {
        "dataset_id": write_jsonl(tmp_path / "a.jsonl", MCQ),
        "prompt_template": "Q: {query}\nA:",
    }
    assert prompts(dataset_of("general_mcq", args))["0"] == (
        "Q: q0?\nA) no\nB) yes\nC) nope\nD) never\nA:"
    )


def test_from_dataset():
    samples = [Sample(n, subset_key=key) for n, key in enumerate(["b", "a", "b", None])]
    assert list(DatasetDict.from_dataset(samples)) == ["b", "a", "default"]
    assert DatasetDict.from_dataset(samples, ["b"], limit=1) == {"b": samples[:1]}


def test_subsets_by_key_have_their_own_examples(tmp_path):
    for split in ("test", "dev"):
        rows = [{"q": f"{split} {key}", "key ": n, "field": key} for n, key in enumerate("xyz")]
        write_jsonl(tmp_path / f"{split}.jsonl", rows)

    class Keyed(MultiChoiceAdapter):
        meta = BenchmarkMeta(
            name="keyed",
            dataset_id=str(tmp_path),
            subset_list=["y", "x"],
            train_split="dev",
            few_shot_num=1,
            few_shot_prompt_template="{fewshot}|{question}|{letters}",
        )

        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            self.reformat_subset = True

        def record_to_sample(self, record):
            return Sample(record["q"], "A", ["1", "2"], subset_key=record["field"])

        def sample_to_fewshot(self, sample):
            return sample.input

    assert prompts(dataset_of(Keyed)) == {"1": "dev y|test y|A,B", "0": "dev x|test x|A,B"}
    assert prompts(dataset_of(Keyed, {"subset_list": "z"})) == {"2": "dev z|test z|A,B"}
    with pytest.raises(InputError, match="Unknown subset"):
        prompts(dataset_of(Keyed, {"subset_list": "w"}))


def test_every_hook_is_called_in_order(tmp_path):
    hooks = [
        *("sample_filter", "process_sample_input", "format_prompt_template", "run_inference"),
        *("_on_inference_start", "_on_inference", "_on_inference_end", "calculate_metrics"),
        *("filter_prediction", "extract_answer", "match_score", "aggregate_scores"),
        *("generate_report", "_on_generate_report", "_on_generate_report_end"),
    ]
    called = []

    class Plain(DefaultDataAdapter):
        def record_to_sample(self, record):
            return Sample(record["question"], record["answer"])

        def sample_filter(self, sample):
            return sample.target == "a3"

    def spy(name):
        return lambda self, *args: called.append(name) or getattr(Plain, name)(self, *args)

    meta = BenchmarkMeta(name="hooked", dataset_id=str(write_jsonl(tmp_path / "a.jsonl", QA)))
    register_benchmark(meta)(type("Hooked", (Plain,), {name: spy(name) for name in hooks}))
    try:
        result = run_task({"datasets": ["hooked"], "work_dir": tmp_path})
    finally:
        registry.benchmarks.withdraw(lambda entry: entry.meta is meta)
    assert list(dict.fromkeys(called)) == hooks
    assert [(a.key.problem_id, a.score.outcome) for a in attempts(result)] == [("3", "correct")]


@pytest.fixture
def run_adapter(serve, tmp_path):
    """Registers a class with some methods, and runs it on an endpoint that answers `a0`."""

    def run(members, meta=None, **settings):
        data = write_jsonl(tmp_path / "a.jsonl", QA[:1])
        convert = {"record_to_sample": lambda self, row: Sample(row["question"], row["answer"])}
        adapter = type("Own", (DefaultDataAdapter,), convert | members)
        register_benchmark(BenchmarkMeta(name="own", dataset_id=str(data), **meta or {}))(adapter)
        run.endpoint = serve(lambda call: "a0")
        model = {"model": "m", "api_url": run.endpoint.url}
        return run_task({"datasets": "own", "work_dir": tmp_path, **model, **settings})

    yield run
    registry.benchmarks.withdraw(lambda benchmark: benchmark.meta.name == "own")


def test_an_adapter_may_have_a_context_of_its_own(run_adapter):
    prompt = {"format_prompt_template": lambda self, sample: self.context + sample.input}
    run_adapter({"context": "Be brief. ", **prompt})
    assert run_adapter.endpoint.calls[0].prompt == "Be brief. q0?"


def test_a_misspelt_metric_is_refused_before_any_call_unless_it_is_the_adapters(run_adapter):
    with pytest.raises(InputError, match="Unknown metric 'acuracy'"):
        run_adapter({}, {"metric_list": ["acuracy"]})
    assert not run_adapter.endpoint.calls
    own = {"match_score": lambda *_: Score({"acuracy": 1})}
    assert value(run_adapter(own, {"metric_list": ["acuracy"]}), "acuracy") == 1


def test_an_adapter_may_change_its_own_settings(run_adapter):
    def init(self, *, task_config, services):
        self.meta = replace(self.meta, extra_params={"level": 1})
        own_config = task_config.model_copy(update={"k": [2]})
        DefaultDataAdapter.__init__(self, task_config=own_config, services=services)
        self.task_config.judge_strategy = "rule"

    settings = {"repeats": 3, "dataset_args": "own.extra_params.level=2"}
    result = run_adapter({"__init__": init}, {"judged": True}, **settings)
    assert list(result.results[0].metrics) == ["acc", "pass@2", "vote@2", "pass^2"]


def test_the_hooks_around_an_agent_call_the_model_itself(run_adapter):
    hooks = {
        "_on_inference_start": lambda self, model, sample: model.generate("Ready?"),
        "_on_inference_end": lambda self, model, sample, *_: model.state(
            sample, model.generate("Final answer?")
        ),
    }
    assert outcomes(run_adapter(hooks, agent="bench.solvers.loop:tool_loop")) == ["correct"]
    assert [call.prompt for call in run_adapter.endpoint.calls] == [
        "Ready?",
        "q0?",
        "Final answer?",
    ]
