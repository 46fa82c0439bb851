"""The shell that stays open, the file editor, the limit on cost, and compaction."""

import pytest

from bench.core.sent_messages import context_of, notes_of
from tests.support.agents import calling, steps, stored_attempts, tool_results, write_task
from tests.support.endpoint import chat, failure
from tests.support.sums import run_sums

NEW_SHELL = "[the shell has ended, and the next call gets a new one]"


def in_shell(command):
    return "shell_session", {"command": command}


@pytest.fixture
def results_of(serve, tmp_path, sandbox_type):
    def run(*calls):
        tools = {"sums": {"sandbox_config": {"tools_config": {"shell_session": {"timeout": 3}}}}}
        settings = {"agent": "coder", "sandbox_type": sandbox_type, "dataset_args": tools}
        [attempt] = stored_attempts(
            run_sums(serve(steps(calling(*calls), "0")), tmp_path, **settings)
        )
        assert attempt.score.outcome == "correct"
        return tool_results(attempt)

    return run


@pytest.mark.slow
def test_the_shell_keeps_its_state_through_failures_and_timeouts(results_of):
    expected = [
        ("mkdir a; cd a; n=1; f() { echo f$n; }; alias g=f; declare -A m=([k]=v)", "[no output]"),
        ("sleep 99 &", "[no output]"),
        ("pwd; g; echo ${m[k]}; cat; false", "/tmp/a\nf1\nv\n[exit status 1]"),
        ("if", None),
        ("break; echo not reached", "[no output]"),
        ("n=2; while :; do sleep 9; done; n=3", None),
        ("f; kill -0 %1 && printf 'é\\\\\\n'", "f2\né\\\n"),
        ("exit 4", f"[exit status 4]\n{NEW_SHELL}"),
        ("pwd; echo $n; pkill -0 -x sleep", "/tmp\n\n"),
        ("kill -KILL $$", f"[exit status 137]\n{NEW_SHELL}"),
        ("echo again", "again\n"),
    ]
    results = results_of(*(in_shell(command) for command, _ in expected))
    assert [want and got for (_, want), got in zip(expected, results, strict=True)] == [
        want for _, want in expected
    ]
    assert "syntax error" in results[3]
    assert results[5].endswith("[killed: still running after 3 seconds]")


@pytest.mark.slow
def test_a_tilde_is_the_home_folder(results_of):
    results = results_of(("write_file", {"path": "~/a b", "text": "c"}), in_shell("cat ~/'a b'"))
    assert results[1] == "c"


def test_files_are_viewed_and_edited_where_the_shell_is(results_of):
    def edit(path, old, new):
        return "edit_file", {"path": path, "old_text": old, "new_text": new}

    hostile = "-a b/$(touch x)'.txt"
    results = results_of(
        in_shell(
            "mkdir w; cd w; seq 1000 > n; printf 'a\\r\\n\\xff\\r\\nb\\r\\n' > dos; chmod 700 dos"
        ),
        ("write_file", {"path": hostile, "text": "one\ntwo\ntwo\n"}),
        edit(hostile, "two", "2"),
        edit(hostile, "three", "3"),
        edit(hostile, "one\ntwo", "1\n2"),
        ("view_file", {"path": "/tmp/w/n", "first_line": 998, "last_line": 999}),
        ("view_file", {"path": "n"}),
        ("view_file", {"path": "absent"}),
        ("view_file", {"path": "/bin/bash"}),
        ("write_file", {"path": "/etc/a", "text": ""}),
        edit("dos", "b\n", "c\nd\n"),
        in_shell("stat -c %a dos; od -An -tx1 dos; ls"),
    )
    assert results[1] == f"Wrote {hostile}."
    assert "on lines 2 and 3" in results[2]
    assert results[3].startswith("Error: old_text is not in")
    assert results[4] == f"Edited {hostile}:\n     1\t1\n     2\t2\n     3\ttwo"
    assert results[5] == "   998\t998\n   999\t999\n[1 more lines]"
    assert results[6].endswith("   400\t400\n[600 more lines]")
    assert results[7] == "Error: absent: There is no such file."
    assert "is not text" in results[8]
    assert results[9].startswith("Error: /etc/a: ")
    assert results[11] == "700\n 61 0d 0a ff 0d 0a 63 0d 0a 64 0d 0a\n-a b\ndos\nn\n"


@pytest.mark.slow
def test_the_shell_ends_with_the_agent_so_that_its_work_is_kept(run_tasks, tasks):
    write_task(tasks / "a", toml='agent.user = "nobody"')
    secret = ("view_file", {"path": "/proc/1/environ"})
    replies = calling(in_shell("cd /tmp"), in_shell("touch done"), secret), "Done."
    [attempt] = run_tasks(*replies, agent="coder")
    assert attempt.score.outcome == "correct"
    assert "Permission denied" in tool_results(attempt)[2]
    assert "environment.snapshot" in attempt.state.artifacts
    names = [tool["name"] for tool in attempt.sample.tools]
    assert names == ["shell_session", "view_file", "write_file", "edit_file"]


@pytest.fixture
def run_loop(serve, tmp_path):
    def run(script, **settings):
        run.endpoint = serve(script)
        settings = {"agent": f"{__file__}:counting", **settings}
        [attempt] = stored_attempts(run_sums(run.endpoint, tmp_path, **settings))
        return attempt

    return run


def counting(session):
    from bench import tool_loop

    def count() -> str:
        """Say a lot."""
        return "word " * 400

    session.add_tools(count)
    tool_loop(session)


def test_the_cost_limit_ends_an_attempt(run_loop):
    settings = {"agent_config": {"max_cost": 1}, "prices": {"input": 20_000, "output": 40_000}}
    attempt = run_loop(lambda call: calling(("count", {})), **settings)
    assert (attempt.score.outcome, attempt.state.metadata["steps"]) == ("truncated", 3)
    assert attempt.score.explanation.startswith("The agent reached its max_cost.")


def with_small_context(call):
    if len(str(call.body["messages"])) > 5000:
        return failure(400, "too long", code="context_length_exceeded")
    if "tools" not in call.body:
        return chat("<think>hm</think>I counted.")
    return "0" if "I counted." in call.prompt else calling(("count", {}))


def test_a_full_context_ends_an_attempt_unless_it_is_compacted(run_loop):
    assert run_loop(with_small_context).state.output.stop_reason == "context_length"

    attempt = run_loop(with_small_context, agent_config={"compaction": True})
    assert (attempt.score.outcome, attempt.state.metadata["compactions"]) == ("correct", 1)
    [going_on] = run_loop.endpoint.calls[-1].body["messages"]
    assert going_on["content"].startswith("What is 0 + 0?\n")
    assert going_on["content"].endswith("\nI counted.")
    messages = attempt.state.messages
    assert ["compaction" in notes_of(message) for message in messages] == [False] * 7 + [
        True
    ] * 3 + [False]
    assert (context_of(messages, 8), context_of(messages, 10)) == ([7], [9])
    assert attempt.state.output.usage.output_tokens == 5 * 5


def test_compaction_can_begin_at_a_number_of_tokens_and_counts_as_a_step(run_loop):
    attempt = run_loop(with_small_context, agent_config="compaction=15")
    assert (attempt.score.outcome, attempt.state.metadata["steps"]) == ("correct", 3)
    attempt = run_loop(with_small_context, agent_config="compaction=15,max_steps=2")
    assert (attempt.score.outcome, attempt.state.output.completion) == ("timeout", "")
