"""The loop and users' own agents, with tools that need no sandbox."""

import sys
import time

import pytest

from bench import BenchError
from bench.solvers.loop import tool_loop
from bench.solvers.session import AgentSession
from tests.support.agents import calling, steps, stored_attempts, tool_results
from tests.support.endpoint import chat, failure
from tests.support.sums import run_sums

ADD = calling(("add", {"a": 0, "b": 0}))
pytestmark = pytest.mark.usefixtures("on_the_path")


def add(a: int, b: int) -> int:
    """Add two numbers."""
    return a + b


def repeat(text: str, times: int) -> str:
    return text * times


def wait() -> str:
    time.sleep(0.3)
    return "waited"


def with_tools(session: AgentSession):
    session.add_tools(add, repeat, wait)
    tool_loop(session)


def stubborn(session):
    for _ in range(5):
        try:
            session.generate()
        except Exception:
            continue
    return "0"


async def second_opinion(session):
    first = session.generate()
    return session.generate([{"role": "user", "content": f"Is it {first.text}?"}]).text.strip("!")


def broken(session):
    return {}["missing"]


@pytest.fixture
def on_the_path(monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))


@pytest.fixture
def attempt(serve, tmp_path):
    def run(script, agent="with_tools", **settings):
        run.endpoint = serve(script)
        run.result = run_sums(run.endpoint, tmp_path, agent=f"{__name__}:{agent}", **settings)
        return stored_attempts(run.result)[0]

    return run


def test_parallel_calls_and_mistakes_all_get_results_in_order(attempt):
    calls = calling(("add", {"a": 1, "b": 2}), ("sub", {}), ("add", '{"a": 1,'), ("add", {"a": 1}))
    done = attempt(steps(calls, "0"))
    assert (done.score.outcome, done.state.output.stop_reason) == ("correct", "stop")
    good, *bad = tool_results(done)
    assert (good, [result[:6] for result in bad]) == ("3", ["Error:"] * 3)
    assert (done.state.output.usage.input_tokens, done.state.metadata["steps"]) == (20, 2)

    first, second = (call.body for call in attempt.endpoint.calls)
    assert first["tools"][0]["function"]["description"] == "Add two numbers."
    assert [m["tool_call_id"] for m in second["messages"][2:]] == ["id0", "id1", "id2", "id3"]
    # The server is spared the broken JSON, and the transcript keeps it.
    assert second["messages"][1]["tool_calls"][2]["function"]["arguments"] == "{}"
    assert done.state.messages[1].tool_calls[2].arguments == '{"a": 1,'


def test_results_are_cut_to_max_tool_output(attempt):
    script = steps(calling(("repeat", {"text": "é", "times": 9000})), "0")
    assert 16_300 < len(tool_results(attempt(script))[0].encode()) <= 16_384
    [result] = tool_results(attempt(script, generation_config={"max_tool_output": 100}))
    assert len(result.encode()) <= 100
    assert "cut from 18000 bytes" in result


@pytest.mark.parametrize(
    ("limit", "reply", "most_calls", "outcome"),
    [
        ({"max_steps": 3}, ADD, 3, "timeout"),
        ({"max_total_tokens": 30}, ADD, 2, "truncated"),
        ({"timeout": 0.2}, calling(("wait", {})), 1, "timeout"),
    ],
)
def test_each_limit_has_its_stop_reason(attempt, limit, reply, most_calls, outcome):
    done = attempt(steps(reply), agent_config=limit)
    assert (done.state.output.stop_reason, done.score.outcome) == (*limit, outcome)
    assert len(attempt.endpoint.calls) == most_calls or "timeout" in limit


def test_waiting_for_a_failing_server_is_not_the_agents_time(attempt):
    done = attempt(
        lambda call: failure(503, "busy") if call.number == 0 else steps(ADD, "0")(call),
        agent_config={"timeout": 2},
        generation_config={"retry_interval": 2.1},
    )
    assert done.score.outcome == "correct"


def test_the_transcript_is_stored_after_every_step_and_survives_a_failure(attempt, tmp_path):
    seen = []

    def look(call):
        [so_far] = stored_attempts(next(tmp_path.iterdir()))
        seen.append((so_far.state.completed, tool_results(so_far)))
        return ADD if len(seen) == 1 else failure(400, "no")

    done = attempt(steps(ADD, look))
    assert seen == [(False, ["0"]), (False, ["0", "0"])]
    assert (done.score.outcome, tool_results(done)) == ("error", ["0", "0"])


def test_the_text_protocol_sends_no_tools_and_stores_the_same_transcript(attempt):
    block = '<tool_call>{"name": "add", "arguments": {"a": 2, "b": 3}}</tool_call>'
    reply = f"<think>{block}</think>Adding. {block}<tool_call>oops</tool_call> It says 7."
    done = attempt(steps(reply, "0"), agent_config="tool_calling=text")
    assert (done.score.outcome, tool_results(done)[0]) == ("correct", "5")
    assert len(tool_results(done)) == 2
    body = attempt.endpoint.calls[1].body
    assert "tools" not in body
    assert [m["role"] for m in body["messages"]] == ["system", "user", "assistant", "user"]
    assert "Add two numbers." in body["messages"][0]["content"]
    assert "It says 7" not in body["messages"][2]["content"]
    assert body["messages"][3]["content"].startswith("<tool_result>\n5\n</tool_result>")


def test_an_agent_may_be_async_choose_its_context_and_return_the_answer(attempt):
    done = attempt(lambda call: "0!" if call.prompt == "Is it 1?" else "1", "second_opinion")
    assert done.score.outcome == "correct"
    assert [m.text for m in done.state.messages[1:]] == ["1", "0!", "0"]


def test_an_agent_can_swallow_neither_a_limit_nor_our_failure(attempt):
    done = attempt(lambda call: chat("1"), "stubborn", agent_config={"max_steps": 2})
    assert (done.score.outcome, len(attempt.endpoint.calls)) == ("timeout", 2)
    done = attempt(lambda call: failure(400, "no"), "stubborn")
    assert (done.score.outcome, len(attempt.endpoint.calls)) == ("error", 1)


def test_a_crash_in_an_agent_is_an_error(attempt):
    score = attempt(steps("0"), "broken").score
    assert (score.outcome, score.explanation) == ("error", "KeyError: 'missing'")


def test_a_resume_cannot_change_the_agent_or_its_limits(attempt, tmp_path):
    attempt(steps("0"))
    with pytest.raises(BenchError, match="max_steps"):
        run_sums(attempt.endpoint, tmp_path, use_cache="latest", agent_config={"max_steps": 2})


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"agent": "solve"}, "MODULE:FUNCTION"),
        ({"agent": "no_such_module:solve"}, "importing no_such_module failed"),
        ({"agent": f"{__name__}:with_tool"}, "Did you mean 'with_tools'"),
        ({"agent": f"{__name__}:add"}, "must take one argument"),
        ({"agent": f"{__name__}:broken", "model": "reference"}, "needs a model"),
        ({"dataset_args": "sums.sandbox_config.tools_config.shell.timeout=1"}, "Unknown tool"),
    ],
)
def test_bad_settings_stop_the_run_before_any_call(serve, tmp_path, settings, told):
    endpoint = serve(steps("0"))
    with pytest.raises(BenchError, match=told):
        run_sums(endpoint, tmp_path, **settings)
    assert not endpoint.calls


def test_an_agent_in_a_file_runs_from_the_command_line(bench, tmp_path):
    (tmp_path / "q.jsonl").write_text('{"question": "Six sevens?", "answer": "42"}\n')
    (tmp_path / "mine.py").write_text("def solve(session):\n    return 42\n")
    data = ["--dataset-args", "general_qa.dataset_id=q.jsonl", "--json"]
    done = bench("run", "general_qa", "--model", "mock", "--agent", "mine.py:solve", *data)
    assert done.metric("pass@1") == 1


def test_an_agent_that_fills_its_context_is_graded_and_not_dropped(attempt):
    full = failure(400, "This model's maximum context length is 8 tokens.")
    done = attempt(steps(ADD, full))
    assert (done.score.outcome, done.state.output.stop_reason) == ("truncated", "context_length")
    assert attempt(steps(full)).score.outcome == "error"
