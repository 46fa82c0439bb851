"""Local models under `--executor ray`."""

import re

import pytest

from bench.core.errors import InputError
from bench.core.specs import ModelSpec
from tests.support import local
from tests.support.command import wait_until, write_jsonl


@pytest.mark.parametrize(
    ("gpus", "eval_type", "args", "expected"),
    [
        ([0, 0], "llm_ckpt", {}, [(1, 0), (1, 0)]),
        ([4, 0, 1], "llm_ckpt", {}, [(4, 1), None, (1, 1)]),
        ([4, 0], "llm_ckpt", {"device_map": "cpu"}, [(1, 0), (1, 0)]),
        ([4, 0], "llm_ckpt", {"device_map": "auto"}, [(1, 4), None]),
        ([5, 1], "vllm", {"tensor_parallel_size": 2}, [(2, 2), None]),
        ([8], "vllm", {"tensor_parallel_size": 2, "pipeline_parallel_size": 2}, [(2, 4)]),
        ([2, 2], "vllm", {"tensor_parallel_size": 4}, "needs 4 GPUs"),
        ([2], "vllm", {"tensor_parallel_size": "two"}, "must be a number"),
    ],
)
def test_replicas_fill_the_gpus(ray_extra, gpus, eval_type, args, expected):
    from bench.cluster.replicas import shares
    from bench.cluster.session import Node

    nodes = [Node(str(n), "node", 8, count) for n, count in enumerate(gpus)]
    config = ModelSpec(eval_type=eval_type, model_args=args)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            shares(nodes, config)
    else:
        assert list(map(shares(nodes, config).get, nodes)) == expected


@pytest.mark.heavy
def test_replicas_give_the_replies_of_one_model_also_when_a_node_is_killed(
    bench, cluster, local_extra
):
    def replies():
        return [(a["problem_id"], a["repeat"], a["reply"]) for a in bench.attempts()]

    local.save_tiny(bench.folder / "tiny")
    rows = [{"question": "the " * n + "sun?", "answer": "red"} for n in range(8)]
    write_jsonl(bench.folder / "qa.jsonl", rows)
    run = ["run", "general_qa", "--dataset-args", "general_qa.dataset_id=qa.jsonl"]
    run += ["--model", "./tiny", "--repeats", 20, "--eval-batch-size", 1]
    run += ["--generation-config", "temperature=1,max_tokens=40"]
    bench(*run)
    expected = replies()
    assert len({reply for *_, reply in expected}) > 100

    nodes = [cluster.add(num_gpus=1), cluster.add(num_gpus=1)]  # To Ray, a GPU is only a count.
    process = bench.start(*run, *cluster.options)
    wait_until(lambda: len(list(bench.folder.glob("outputs/*/logs/*.log"))) == 2, 300)
    cluster.kill(nodes[0])
    _, stderr = process.communicate()
    assert process.returncode == 0, stderr
    assert re.search(rf"A replica of the model was lost, on .*{nodes[0][:8]}", stderr)
    assert replies() == expected


@pytest.mark.heavy
def test_replicas_score_choices_as_one_model_does(bench, cluster, local_extra):
    local.save_tiny(bench.folder / "tiny")
    rows = [{"question": "the " * n, "A": "red", "B": "blue", "answer": "A"} for n in range(1, 9)]
    write_jsonl(bench.folder / "mcq.jsonl", rows)
    args = "general_mcq.dataset_id=mcq.jsonl,general_mcq.sampling_method=logprobs"
    run = ("run", "general_mcq", "--dataset-args", args, "--model", "./tiny")
    bench(*run)
    expected = [attempt["extracted"] for attempt in bench.attempts()]
    cluster.add()
    bench(*run, *cluster.options)
    assert [attempt["extracted"] for attempt in bench.attempts()] == expected
    assert set(expected) <= {"A", "B"}
