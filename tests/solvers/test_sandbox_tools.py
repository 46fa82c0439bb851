import os

import pytest

from bench.sandbox import engine
from tests.support.agents import calling, shell, steps, stored_attempts, tool_results
from tests.support.command import containers_of
from tests.support.sums import run_sums


def with_tools(**tools):
    return {"sums": {"sandbox_config": {"tools_config": tools}}}


@pytest.mark.slow
def test_any_benchmark_can_use_tools_and_attempts_share_nothing(serve, tmp_path, sandbox_type):
    script = steps(
        shell("ls; echo 21 > half"),
        calling(("python_executor", {"code": "print(2 * int(open('half').read()))\nexit(4)"})),
        shell("sleep 30"),
        "0",
    )
    tools = with_tools(shell_executor={"timeout": 3}, python_executor={})
    settings = {"dataset_args": tools, "sandbox_type": sandbox_type, "repeats": 2}
    for attempt in stored_attempts(run_sums(serve(script), tmp_path, **settings)):
        assert attempt.score.outcome == "correct"
        assert tool_results(attempt) == [
            "[no output]",
            "42\n[exit status 4]",
            "[killed: still running after 3 seconds]",
        ]


def test_a_container_that_is_killed_is_an_error_and_ends_the_calls(serve, tmp_path, docker_api):
    def kill_it(call):
        for container in set(containers_of(os.getpid())) - others:
            engine.remove_container(docker_api, container)
        return shell("true")

    others = set(containers_of(os.getpid()))
    endpoint = serve(steps(shell("true"), kill_it, "0"))
    result = run_sums(endpoint, tmp_path, dataset_args=with_tools(shell_executor={}))
    [attempt] = stored_attempts(result)
    assert (attempt.score.outcome, len(endpoint.calls)) == ("error", 2)
    assert "container ended" in attempt.score.explanation
    assert set(containers_of(os.getpid())) <= others
