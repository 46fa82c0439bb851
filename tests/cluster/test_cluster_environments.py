"""Environments on two nodes. tests/sandbox/test_environments.py has what all environments do."""

import shutil
from contextlib import closing

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.sandbox import Disconnected
from bench.core.specs import SandboxSpec
from tests.support.agents import in_container, shell, steps, write_task
from tests.support.command import write_jsonl
from tests.support.environments import SCRATCH, built_from, local, output
from tests.support.repos import SOURCE, Repo
from tests.support.services import FETCH, write_service_task


@pytest.mark.slow
def test_images_travel_and_a_lost_node_is_left_out(cluster, nodes, tmp_path):
    from bench.cluster.environments import ClusterEnvironments
    from bench.cluster.session import Session

    spec = built_from(tmp_path / "good", "COPY a /", {"a": "7"})
    broken = built_from(tmp_path / "broken", "FROM bench-test-absent:1")
    with (
        closing(Session(cluster.address)) as session,
        closing(ClusterEnvironments(session, SandboxSpec(offline=True, workers=1))) as environments,
    ):
        assert environments.check(spec)["image"].startswith("bench-task:")
        shutil.rmtree(tmp_path / "good")
        with pytest.raises(AttemptError, match="bench-test-absent:1 is not on"):
            environments.open(broken)
        with pytest.raises(BenchError, match=r"On the Ray node .*bench-test-absent:1 is not on"):
            environments.check(broken)

        carried = [node.engine.carried for node in nodes]
        with closing(environments.open(spec)) as box:
            assert output(box, "cat /a") == "7"
            [used] = [n for n, was in zip(nodes, carried, strict=True) if n.engine.carried > was]
            cluster.kill(used.id)
            with pytest.raises(Disconnected):
                box.exec("true")
        for again in (spec, SCRATCH):
            with closing(environments.open(again)) as box:
                assert output(box, "echo on the other") == "on the other\n"


@pytest.mark.slow
def test_an_agent_in_the_container_and_compose_work_on_the_nodes(
    cluster, nodes, bench, serve, tasks, tmp_path, compose
):
    write_service_task(tasks / "compose")
    write_task(tasks / "endless", toml="verifier.environment_mode = 'separate'")
    write_task(
        tasks / "server", "pkill -0 -x sleep; echo $((1 - $?)) > $REWARD", solution="sleep 99 &"
    )
    work = {"compose": FETCH, "server": "sleep 99 >/dev/null 2>&1 &"}

    def script(call):
        name = call.body["messages"][0]["content"][3:-1]
        return steps(shell(work[name]), "Done.")(call) if name in work else shell("true")

    agent = in_container(tmp_path)
    options = ["--agent-command", agent["agent_command"], "--agent-files", agent["agent_files"]]
    options += ["--agent-config", "max_steps=3", "--skip-reference-check"]
    bench("run", tasks, *serve(script).options, *options, "--ray-address", cluster.address)
    assert [row["outcome"] for row in bench.attempts()] == ["correct", "timeout", "correct"]
    assert sum(node.engine.carried for node in nodes)


@pytest.mark.slow
def test_repositories_are_solved_and_graded_on_the_nodes(cluster, nodes, bench, serve, docker_api):
    repo = Repo(bench.folder / "calc", before={"own": str(bench.folder)})
    image = repo.image(bench.folder / "image")
    write_jsonl(bench.folder / "own.jsonl", [repo.row()])
    write_jsonl(bench.folder / "swe.jsonl", [repo.swe_row(image)])
    endpoint = serve(steps(shell(f"sed -i 's/a - b/a + b/' {SOURCE}"), "Done."))
    done = bench(
        *("run", "swe_bench", "general_repo", "--json", *cluster.options),
        *("--model", "scripted", "--api-url", endpoint.url, "--repeats", 2),
        *("--dataset-args", "swe_bench.dataset_id=swe.jsonl,general_repo.dataset_id=own.jsonl"),
    )
    docker_api.remove_image(image, force=True)
    assert [row["outcomes"]["correct"] for row in done.json["results"]] == [2, 2]
    assert all(node.engine.carried for node in nodes)


@pytest.mark.slow
def test_a_transient_image_is_used_on_one_node(cluster, nodes, tmp_path):
    from bench.cluster.environments import ClusterEnvironments
    from bench.cluster.session import Session

    with local() as here:
        name = here.check(EnvironmentSpec(writable=True))["image"]
    spec = EnvironmentSpec(writable=True, prebuilt_image=name, is_transient=True)
    with (
        closing(Session(cluster.address)) as session,
        closing(ClusterEnvironments(session, SandboxSpec(offline=True))) as environments,
        environments.holding(spec),
    ):
        environments.check(spec)
        for _ in range(3):
            environments.open(spec).close()
    assert sorted(bool(node.engine.carried) for node in nodes) == [False, True]
