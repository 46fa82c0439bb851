import json
import random

import pytest

from bench import BenchError, TaskConfig
from bench.core.options import parse_limit, parse_structured
from bench.core.secrets import Scrubber, without_secrets
from bench.runner.settings import parse_config, read_settings


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("do_sample=true,temperature=0.5", {"do_sample": True, "temperature": 0.5}),
        (
            "revision=007, precision=torch.float16,",
            {"revision": "007", "precision": "torch.float16"},
        ),
        ('stop=["a,b=c","d"],n=1', {"stop": ["a,b=c", "d"], "n": 1}),
        ('logit_bias="42=10,43=-10"', {"logit_bias": "42=10,43=-10"}),
        ("reply=Well, it's 4,seed=-1", {"reply": "Well, it's 4", "seed": -1}),
        ("a.b=1,a.c=None", {"a": {"b": 1, "c": None}}),
        ('{"a": {"b": [1]}}', {"a": {"b": [1]}}),
        ("", {}),
    ],
)
def test_structured_options(text, parsed):
    assert parse_structured(text) == parsed


def test_pairs_with_json_values_read_back():
    rng = random.Random(0)

    def value(depth):
        text = "".join(rng.choices("ab,= \"{}[]\\'", k=rng.randint(0, 6)))
        simple = [text, rng.randint(-9, 9), rng.random(), True, None]
        return rng.choice(simple + ([[value(0), value(0)], {text: value(0)}] if depth else []))

    for _ in range(500):
        settings = {f"key{number}": value(1) for number in range(rng.randint(1, 4))}
        text = ",".join(f"{key}={json.dumps(item)}" for key, item in settings.items())
        assert parse_structured(text) == settings


def test_a_limit_is_a_count_or_a_fraction():
    limits = [parse_limit(text) for text in ("1", "1.0", "0.25", "100", "100.0")]
    assert [repr(limit) for limit in limits] == ["1", "1.0", "0.25", "100", "100"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"repeat": 5}, "Did you mean 'repeats'"),
        ({"generation_config": "temprature=1"}, "generation_config: .*Did you mean 'temperature'"),
        ({"dataset_args": '{"a": {"review_timout": 1}}'}, "dataset_args.a: .*'review_timeout'"),
        ({"generation_config": "{'a': 1}"}, "Not valid JSON.*double quotes"),
        ({"generation_config": "hot"}, "key=value"),
        ({"generation_config": {"temperature": 3}}, "temperature: .* 2, not 3"),
        ({"generation_config": "n=2", "repeats": 3}, "Give only one"),
        ({"repeats": 0}, "repeats: .*greater than 0"),
        ({"limit": 0}, "limit: Give a count"),
        ({"limit": "2.5"}, "limit: Give a count"),
        ({"limit": "nan"}, "limit: Give a count"),
        ({"sandbox_type": "podman"}, "'docker' or 'bubblewrap'"),
        ({"no_sandbox": True, "use_sandbox": True}, "contradicts"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(BenchError, match=message) as raised:
        TaskConfig(**settings)
    assert raised.value.exit_code == 2


def test_a_section_may_be_empty_but_not_a_list():
    assert TaskConfig(dataset_args={"gsm8k": None}).given() == {"dataset_args": {"gsm8k": {}}}
    with pytest.raises(BenchError, match=r"dataset_args\.gsm8k: It must hold keys"):
        TaskConfig(dataset_args={"gsm8k": []})


def test_other_spellings():
    config = TaskConfig(
        datasets="humaneval",
        eval_type="server",
        generation_config='n=4,max_new_tokens=9,logit_bias="42=10,43=-10"',
        dataset_args={"humaneval": {"local_path": "x", "sandbox_config": {"memory": "1.5g"}}},
    )
    assert (config.datasets, config.eval_type, config.repeats) == (["humaneval"], "openai_api", 4)
    assert config.generation_config.max_tokens == 9
    assert config.generation_config.logit_bias == {42: 10, 43: -10}
    assert config.args_for("humaneval").dataset_id == "x"
    assert config.args_for("humaneval").sandbox_config.memory == 1536 << 20


def test_secrets_are_found_at_any_depth():
    settings = {
        "api_url": "https://me:password-1@example.test/v1?key=query-key",
        "generation_config": {"max_tokens": 5, "extra_headers": {"X-Auth": "Bearer header-key"}},
        "extra_params": {"api_key": "nested-key", "eos_token": "</s>"},
    }
    assert without_secrets(settings) == {
        "api_url": "https://example.test/v1",
        "generation_config": {"max_tokens": 5},
        "extra_params": {"eos_token": "</s>"},
    }
    echoed = "password-1 query-key header-key nested-key </s>"
    assert Scrubber(settings)(echoed) == "<hidden> <hidden> <hidden> <hidden> </s>"


def test_a_token_under_any_prefix_is_not_stored():
    body = {"x-api-token": "dummy-123", "eos_token": "</s>"}
    assert without_secrets({"extra_body": body}) == {"extra_body": {"eos_token": "</s>"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1: a", "Unknown key '1'"),
        (f"sandbox_manager_config: {{disk_budget: {'9' * 400}g}}", "Give a size"),
    ],
    ids=lambda part: part[:12],
)
def test_an_odd_config_is_refused_with_its_name(tmp_path, text, message):
    (path := tmp_path / "a.yaml").write_text(text)
    with pytest.raises(BenchError, match=f"a.yaml: .*{message}"):
        parse_config(read_settings(path), f"{path}: ")
