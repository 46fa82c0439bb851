"""`--agent` and `tools_config` on benchmarks that were not written for an agent."""

import pytest
from human_eval.data import read_problems

from bench import (
    BenchError,
    BenchmarkMeta,
    DefaultDataAdapter,
    Sample,
    register_benchmark,
    run_task,
    tool_loop,
)
from bench.core import registry
from tests.support.agents import calling, steps, stored_attempts, tool_results
from tests.support.command import write_jsonl

MMLU_ROW = {"question": "Six sevens?", "choices": ["41", "42", "43", "44"], "answer": 1}
FIRST = next(iter(read_problems().values()))
RIGHT = {
    "mmlu": "ANSWER: B",
    "humaneval": f"```python\n{FIRST['prompt']}{FIRST['canonical_solution']}```",
}


def careful(session):
    tool_loop(session)
    session.add_message("Sure?")
    tool_loop(session)


CAREFUL = f"{__name__}:careful"


@pytest.fixture
def run(serve, tmp_path):
    def start(name, script, args=None, **settings):
        start.endpoint = serve(script)
        if name == "mmlu":
            data = write_jsonl(tmp_path / "mmlu.jsonl", [MMLU_ROW])
            args = {"dataset_id": data, "few_shot_num": 0, **(args or {})}
        settings |= {"datasets": name, "dataset_args": {name: args}, "limit": 1}
        model = {"model": "scripted", "api_url": start.endpoint.url}
        return stored_attempts(run_task({**settings, **model, "work_dir": tmp_path / "out"}))[0]

    return start


@pytest.mark.parametrize("name", RIGHT)
def test_the_agents_last_reply_is_the_answer(run, sandbox_type, name):
    attempt = run(name, steps("ANSWER: A", RIGHT[name]), agent=CAREFUL, sandbox_type=sandbox_type)
    assert attempt.score.outcome == "correct"
    assert [m.text for m in attempt.state.messages[1:]] == ["ANSWER: A", "Sure?", RIGHT[name]]


@pytest.mark.slow
@pytest.mark.parametrize("agent", [None, CAREFUL])
@pytest.mark.parametrize("name", RIGHT)
def test_sandbox_tools_are_offered_and_run(run, sandbox_type, name, agent):
    args = {"sandbox_config": {"tools_config": {"python_executor": {}}}}
    script = steps(calling(("python_executor", {"code": "print(6 * 7)"})), RIGHT[name])
    attempt = run(name, script, args, agent=agent, sandbox_type=sandbox_type)
    assert (attempt.score.outcome, tool_results(attempt)) == ("correct", ["42\n"])
    assert attempt.state.metadata["sandbox"]["type"] == sandbox_type


@pytest.mark.parametrize(
    ("args", "settings"),
    [({}, {"agent": CAREFUL}), ({"sandbox_config": "tools_config.shell_executor.timeout=9"}, {})],
)
def test_choices_by_likelihood_leave_an_agent_nothing_to_do(run, args, settings):
    with pytest.raises(BenchError, match="--agent"):
        run("mmlu", steps("B"), {**args, "sampling_method": "logprobs"}, **settings)
    assert not run.endpoint.calls


@pytest.fixture
def adapter_that_asks(tmp_path):
    def define(prompts):
        data = write_jsonl(tmp_path / "own.jsonl", [{"q": "Six sevens?"}])

        @register_benchmark(BenchmarkMeta(name="own", dataset_id=str(data)))
        class Own(DefaultDataAdapter):
            def record_to_sample(self, record):
                return Sample(record["q"], "42")

            def _on_inference(self, model, sample):
                return [model.generate(prompt) for prompt in prompts][-1]

    yield define
    registry.benchmarks.withdraw(lambda benchmark: benchmark.meta.name == "own")


def test_an_adapters_own_call_goes_to_the_agent(run, adapter_that_asks):
    adapter_that_asks(["In my words: six sevens?"])
    attempt = run("own", steps("41", "42"), agent=CAREFUL)
    assert attempt.score.outcome == "correct"
    said = [message.text for message in attempt.state.messages]
    assert said == ["In my words: six sevens?", "41", "Sure?", "42"]


def test_an_adapter_that_asks_twice_cannot_be_given_an_agent(run, adapter_that_asks):
    adapter_that_asks(["Once?", "Twice?"])
    with pytest.raises(BenchError, match="calls the model in its own way"):
        run("own", steps("42"), agent=CAREFUL)
