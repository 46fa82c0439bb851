import pytest

from bench.core.errors import InputError
from bench.runner.config import TaskConfig


def test_repeated_settings_are_merged_and_later_keys_win(bench):
    done = bench(
        *("run", "humaneval", "--model", "mock", "--dry-run", "--json"),
        *("--generation-config", "temperature=0.5,max_tokens=10"),
        *("--generation-config", '{"max_tokens": 20}'),
        *("--dataset-args", "humaneval.limit=1,humaneval.sandbox_config.packages=a,b==1"),
        *("--dataset-args", '{"humaneval": {"limit": 2, "repeats": 3}}'),
        *("--prices", "input=1", "--prices", "output=2"),
    )
    settings = done.json["settings"]
    assert settings["generation_config"] == {"temperature": 0.5, "max_tokens": 20}
    assert settings["prices"] == {"input": 1, "output": 2}
    assert settings["dataset_args"] == {
        "humaneval": {"limit": 2, "repeats": 3, "sandbox_config": {"packages": ["a", "b==1"]}}
    }


def test_a_bad_one_is_named_even_if_a_good_one_follows(bench):
    done = bench("run", "humaneval", "--model-args", "{", "--model-args", "a=1", code=2)
    assert "--model-args" in done.stderr
    assert "Not valid JSON" in done.stderr


@pytest.mark.parametrize("depth", [150, 5000])
@pytest.mark.parametrize(
    "write",
    [
        lambda depth: "a." * depth + "a=1",
        lambda depth: '{"a":' * depth + "1" + "}" * depth,
        lambda depth: "a=" + "[" * depth + "]" * depth,
    ],
)
def test_deep_settings_are_refused_with_their_option(write, depth):
    with pytest.raises(InputError, match=r"model_args: .*nested deeper .* 100 levels\. Flatten"):
        TaskConfig(model_args=write(depth))


def test_validate_merges_them_too(bench):
    (bench.folder / "q.csv").write_text("question,answer\n1 + 1?,2\n")
    twice = ("general_qa.dataset_id=q.csv", "general_qa.metric_list=acc")
    done = bench("validate", "general_qa", *(f"--dataset-args={one}" for one in twice))
    assert "general_qa" in done.stdout
