"""Judges and simulated users on each API."""

import pytest

from bench import BenchError
from bench.core.errors import InputError
from tests.support.apis import APIS, ChatApi, MessagesApi, ResponsesApi, Turn
from tests.support.command import write_jsonl
from tests.support.endpoint import failure
from tests.support.judged import judge_at, outcomes_of, run_on
from tests.support.shop import talk_in_shop

NO_TEMPERATURE = failure(
    400, "Unsupported value: 'temperature' does not support 0.", param="temperature"
)


def refusing_temperature(server):
    return lambda call: NO_TEMPERATURE if "temperature" in call.body else server(call)


def simulating_a_customer(api):
    def script(call):
        server = api("Cancel it.", "Thanks. ###STOP###")
        server.is_as_signed = lambda step, number: True  # It is sent only its words.
        return server(call)

    return script


@pytest.fixture
def judged(serve, tmp_path):
    rows = write_jsonl(tmp_path / "qa.jsonl", [{"question": "Capital?", "answer": "Rome"}] * 2)

    def run(judge, model=None, **settings):
        return run_on(
            model or serve(lambda call: "The eternal city"),
            tmp_path,
            "general_qa",
            dataset_args={"general_qa": {"dataset_id": rows, "metric_list": ["acc"]}},
            judge_strategy="llm",
            judge_model_args=judge,
            **settings,
        )

    return run


@pytest.mark.parametrize("api", APIS)
def test_a_judge_on_a_model_that_takes_no_temperature(judged, serve, api):
    judge = serve(refusing_temperature(api("A")))
    result = judged(judge_at(judge, eval_type=api.eval_type))
    assert outcomes_of(result) == ["correct"] * 2
    assert sum("judge takes no temperature" in note for note in result.all_notes) == 1


@pytest.mark.parametrize(
    ("api", "error"), [(ChatApi, BenchError), (ResponsesApi, BenchError), (MessagesApi, InputError)]
)
def test_a_temperature_that_the_user_gave_the_judge_is_never_dropped(judged, serve, api, error):
    judge = serve(refusing_temperature(api("A")))
    args = judge_at(judge, eval_type=api.eval_type, generation_config={"temperature": 0})
    with pytest.raises(error, match=r"temperature.* generation_config"):
        judged(args)


@pytest.mark.parametrize("api", APIS)
def test_a_judge_that_spends_its_default_tokens_on_reasoning_gets_more(judged, serve, api):
    def script(call):
        most = call.body.get("max_tokens") or call.body["max_output_tokens"]
        return api("A" if most > 2000 else Turn(is_cut_off=True))(call)

    assert outcomes_of(judged(judge_at(serve(script), eval_type=api.eval_type))) == ["correct"] * 2


@pytest.mark.parametrize("api", [ResponsesApi, MessagesApi])
def test_a_judge_shares_the_api_and_key_of_the_models_server_alone(judged, serve, api):
    shared, other = serve(api("A")), serve(ChatApi("A"))
    for judge in (shared, other):
        result = judged(judge_at(judge), shared, eval_type=api.eval_type, api_key="models-key")
        assert outcomes_of(result) == ["correct"] * 2
    assert {call.body["model"] for call in shared.calls} == {"scripted", "judge"}
    assert all("models-key" in str(call.headers) for call in shared.calls)
    assert not any("models-key" in str(call.headers) for call in other.calls)


def test_a_vendors_key_goes_to_no_judge_at_another_address(judged, serve, monkeypatch):
    monkeypatch.setenv("ANTHROPIC_API_KEY", "vendors-key")
    judge = serve(MessagesApi("A"))
    judged(judge_at(judge, eval_type="anthropic_api"))
    assert "vendors-key" not in str(judge.calls[0].headers)
    monkeypatch.setenv("ANTHROPIC_BASE_URL", judge.url)
    judged(judge_at(judge, eval_type="anthropic_api"))
    assert "vendors-key" in str(judge.calls[-1].headers)


@pytest.mark.parametrize("api", APIS)
def test_a_simulated_user_on_a_model_that_takes_no_temperature(serve, tmp_path, api):
    talk = talk_in_shop(serve, tmp_path)
    user = refusing_temperature(simulating_a_customer(api))
    [attempt] = talk(user=user, params={"eval_type": api.eval_type})
    assert attempt.score.outcome == "correct"
    assert "customer takes no temperature" in " ".join(talk.result.all_notes)
