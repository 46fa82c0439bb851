"""Images are pulled from a registry on loopback."""

import threading
from contextlib import closing

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError
from bench.core.specs import SandboxSpec
from bench.runner.leftovers import clean
from bench.sandbox.environments import LocalEnvironments
from bench.sandbox.images.pulled import pulled_images
from tests.support import stand_ins
from tests.support.agents import stored_attempts
from tests.support.command import write_jsonl
from tests.support.registry import Registry
from tests.support.repos import run_rows

pytestmark = pytest.mark.slow

MB = 1 << 20


@pytest.fixture
def registry(docker_api, monkeypatch):
    # Another process's budget would remove these images, and this one would remove its images.
    monkeypatch.setattr("bench.sandbox.images.pulled._MARK", f"bench-test-{id(monkeypatch)}")
    monkeypatch.setenv("BENCH_OFFLINE", "0")
    started = Registry(stand_ins.base_layer())
    yield started
    started.stop(docker_api)


@pytest.fixture
def base_size():
    return len(stand_ins.base_layer())


def spec_of(name):
    return EnvironmentSpec(writable=True, prebuilt_image=name, is_transient=True)


def budgeted(size):
    return closing(LocalEnvironments(SandboxSpec(disk_budget=size)))


def test_a_run_pulls_late_images_once_and_leaves_out_a_late_failure(
    registry, docker_api, base_size, tmp_path
):
    rows = [
        stand_ins.instance(registry, f"n{n}", MB, "other" if n == 13 else "right")
        for n in range(16)
    ]
    patches = [
        {"instance_id": row["instance_id"], "model_patch": stand_ins.answering(text)}
        for row in rows
        for text in ("right", "no")
    ]
    budget = 4 * (base_size + MB)
    with stand_ins.watching(registry, docker_api) as sums:
        result = run_rows(
            *(tmp_path, "swe_bench", rows),
            model=f"replay:{write_jsonl(tmp_path / 'patches.jsonl', patches)}",
            sandbox_manager_config={"disk_budget": budget},
        )
    overall = result.results[-1]
    assert (result.status, overall.left_out, overall.problems) == ("complete", 1, 15)
    assert (overall.outcomes["correct"], overall.outcomes["wrong"]) == (15, 15)
    assert not any(one.state for one in stored_attempts(result) if one.key.problem_id == "n13")
    assert budget / 2 < max(sums) <= budget
    assert [registry.pulls[row["image"]] for row in rows[10:]] == [1] * 6


def test_an_image_that_was_there_is_never_removed(registry, docker_api):
    users, *others = (registry.add(name, MB) for name in "abc")
    docker_api.pull(users)
    with budgeted(MB) as environments:
        for name in (users, *others):
            environments.check(spec_of(name))
    assert set(registry.on_engine(docker_api)) == {users, others[-1]}


def test_a_later_run_knows_what_an_earlier_one_pulled(registry, docker_api, base_size):
    names = [registry.add(name, MB) for name in "abc"]
    for name in names:
        with budgeted(2 * (base_size + MB)) as environments:
            environments.check(spec_of(name.removesuffix(":latest")))
    held = set(registry.on_engine(docker_api))
    assert (len(held), names[-1] in held) == (2, True)
    assert {image.name for image in pulled_images(docker_api)} == held


def test_a_pull_waits_for_an_image_that_is_in_use(registry, docker_api):
    first, second = (registry.add(name, MB) for name in "ab")
    with budgeted(MB) as environments:
        container = environments.open(spec_of(first))
        pull = threading.Thread(target=environments.check, args=[spec_of(second)])
        pull.start()
        pull.join(1.5)
        assert set(registry.on_engine(docker_api)) == {first}
        container.close()
        pull.join()
    assert set(registry.on_engine(docker_api)) == {second}


def test_another_runs_container_keeps_its_image(registry, docker_api):
    first, second = (registry.add(name, MB) for name in "ab")
    with budgeted(MB) as one, budgeted(MB) as other, closing(one.open(spec_of(first))):
        other.check(spec_of(second))
        assert {image.name for image in pulled_images(docker_api)} == {first, second}


def test_an_image_that_another_run_holds_stays(registry, docker_api):
    first, second = (registry.add(name, MB) for name in "ab")
    with budgeted(MB) as one, budgeted(MB) as other:
        with one.holding(spec_of(first)):
            one.check(spec_of(first))
            other.check(spec_of(second))
            assert set(registry.on_engine(docker_api)) == {first, second}
        other.check(spec_of(third := registry.add("c", MB)))
    assert set(registry.on_engine(docker_api)) == {third}


def test_an_attempt_never_waits_for_images_that_are_held_for_later_ones(registry):
    later, now = (spec_of(registry.add(name, MB)) for name in "ab")
    with budgeted(MB) as environments, environments.holding(later):
        environments.check(later)
        assert environments.open(now).download("/testbed/answer") == b"wrong\n"


def test_clean_removes_them_only_when_asked(registry, docker_api, tmp_path, monkeypatch):
    with budgeted(MB) as environments:
        environments.check(spec_of(name := registry.add("a", MB)))
    monkeypatch.setenv("BENCH_CACHE_DIR", str(tmp_path))  # The machine's downloads stay.
    assert f"Removed the image {name}." not in list(clean())
    assert f"Removed the image {name}." in list(clean(images=True))
    assert not registry.on_engine(docker_api)


def test_an_image_that_cannot_be_pulled_fails_only_its_attempts(registry, tmp_path):
    rows = [stand_ins.instance(registry, name, MB) for name in "ab"]
    rows[0]["image"] = f"{registry.host}/missing"
    missing, there = stored_attempts(run_rows(tmp_path, "swe_bench", rows))
    assert (missing.score.outcome, there.score.outcome) == ("error", "correct")
    assert "missing could not be pulled" in missing.score.explanation


def test_offline_nothing_is_pulled_and_the_run_stops(registry, tmp_path):
    rows = [stand_ins.instance(registry, "a", MB)]
    with pytest.raises(BenchError, match=r"nothing is pulled when offline.*docker load"):
        run_rows(tmp_path, "swe_bench", rows, offline=True)
    assert not registry.pulls
