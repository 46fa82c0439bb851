import json
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bench.core.errors import AttemptError, InputError
from bench.core.records import ChatMessage, ToolCall
from bench.models._local.chat import with_tool_calls
from tests.support.command import wait_until
from tests.support.local import (
    DISTILGPT2,
    FLAN_T5,
    TEMPLATE,
    at_once,
    fetched,
    request,
    save_tiny,
    started,
    tiny_tokenizer,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("local_extra")]

PROMPTS = ["the", "the red sunset, and then", "blue " * 9, "a b", "x" * 40, "set the sun"]
NEVER_ENDS = {2: -100}


def token(piece):
    return tiny_tokenizer().convert_tokens_to_ids(piece)


def replies(model, requests):
    return [output.completion for output in at_once(model.generate, requests)]


@pytest.mark.parametrize("name", [DISTILGPT2, FLAN_T5])
def test_a_greedy_batch_gives_what_transformers_gives_each_prompt_alone(name):
    import transformers

    prompts = ["The capital of France is", "Translate to German: I like the old house a lot.", "Hi"]
    with started(fetched(name)) as model:
        assert not model.chat
        found = replies(model, [request(prompt, max_tokens=6) for prompt in prompts])
        folder, has_encoder = model.checkpoint.folder, model.has_encoder
    kind = transformers.AutoModelForSeq2SeqLM if has_encoder else transformers.AutoModelForCausalLM
    network, tokenizer = (k.from_pretrained(folder) for k in (kind, transformers.AutoTokenizer))
    for prompt, reply in zip(prompts, found, strict=True):
        ids = network.generate(**tokenizer(prompt, return_tensors="pt"), max_new_tokens=6)[0]
        whole = tokenizer.decode(ids, skip_special_tokens=True, clean_up_tokenization_spaces=False)
        assert reply.strip()
        assert whole == (reply if has_encoder else prompt + reply)


def test_a_sample_depends_on_its_seed_and_not_on_its_neighbours(tiny, passes):
    asked = [
        request(prompt, seed, temperature=1 + seed / 4, top_p=0.9, max_tokens=8 + 4 * seed)
        for prompt in PROMPTS
        for seed in range(3)
    ]
    with started(tiny, eval_batch_size=1) as model:
        alone = replies(model, asked)
    assert max(map(len, passes)) == 1
    with started(tiny, eval_batch_size=16) as model:
        assert replies(model, asked) == alone
        assert replies(model, asked[::-2]) == alone[::-2]
    assert max(map(len, passes)) > 3
    assert len(set(alone)) > len(PROMPTS) * 2


@pytest.mark.parametrize("settings", [{"temperature": 0.7}, {"top_k": 3}, {"top_p": 0.6}])
def test_tokens_are_drawn_as_often_as_the_settings_say(tiny, settings):
    import torch
    import transformers

    with started(tiny, eval_batch_size=100) as model:
        asked = [request("the", s, max_tokens=1, logprobs=True, **settings) for s in range(400)]
        drawn = [out.metadata["logprobs"]["content"] for out in at_once(model.generate, asked)]
    network = transformers.AutoModelForCausalLM.from_pretrained(tiny)
    with torch.inference_mode():
        logits = network(torch.tensor([[1, token("▁the")]])).logits[:, -1]
    [(key, value)] = settings.items()
    warper = {"temperature": "Temperature", "top_k": "TopK", "top_p": "TopP"}[key]
    chances = getattr(transformers, f"{warper}LogitsWarper")(value)(None, logits)[0].softmax(-1)
    raw = logits[0].log_softmax(-1)
    counts = Counter(int((raw - each[0]["logprob"]).abs().argmin()) for each in drawn if each)
    assert len(counts) > 1
    for which, count in counts.items():
        assert chances[which] > 0
        assert count / 400 == pytest.approx(float(chances[which]), abs=0.08)


def test_the_checkpoints_own_sampling_is_the_default(tmp_path):
    folder = save_tiny(tmp_path)
    own = {"do_sample": True, "temperature": 2.0, "max_new_tokens": 7, "num_beams": 3}
    Path(folder, "generation_config.json").write_text(json.dumps(own))
    with started(folder) as model:
        sampled = [model.generate(request("the", s, logit_bias=NEVER_ENDS)) for s in range(2)]
        greedy = replies(model, [request("the", seed, do_sample=False) for seed in range(2)])
    assert sampled[0].completion != sampled[1].completion
    assert (sampled[0].usage.output_tokens, sampled[0].stop_reason) == (7, "length")
    assert greedy[0] == greedy[1]


def test_bias_penalties_and_the_space_that_starts_a_reply(tiny):
    red = {token("▁red"): 20}
    with started(tiny) as model:
        plain = model.generate(request("the", max_tokens=30, logit_bias=red))
        assert plain.completion == " red" * 30
        penalised = request("the", max_tokens=30, logit_bias=red, frequency_penalty=2)
        assert 5 <= model.generate(penalised).completion.count(" red") < 20
        ended = model.generate(request("the", logit_bias={2: 100}))
        assert (ended.completion, ended.stop_reason) == ("", "stop")
        with pytest.raises(InputError, match="names the token 9999"):
            model.generate(request("the", logit_bias={9999: 1}))


def test_a_base_model_stops_at_the_benchmarks_strings_and_a_chat_model_does_not(tiny):
    settings = {"max_tokens": 9, "logit_bias": {token("▁red"): 100}}
    with started(tiny) as model:
        output = model.generate(request("the", stop_sequences=["d red r"], **settings))
    assert (output.completion, output.stop_reason, output.usage.output_tokens) == (" re", "stop", 3)
    with started(tiny, chat_template=TEMPLATE) as model:
        output = model.generate(request("the", stop_sequences=["d red r"], **settings))
        assert (output.completion.count("red"), output.stop_reason) == (9, "length")
        assert model.generate(request("the", stop="d red", **settings)).completion == "re"


@pytest.mark.parametrize(("template", "prompt"), [(TEMPLATE, "a"), (None, "a"), (None, "<s>a")])
def test_there_is_exactly_one_bos(tmp_path, passes, template, prompt):
    with started(save_tiny(tmp_path, template=template), model_args={"chat": bool(template)}) as m:
        m.generate(request(prompt, max_tokens=1))
        first = passes[0][0]
        m.likelihoods(request("the"), [" red", " blue"])  # The first call also probes the cache.
        passes.clear()
        m.likelihoods(request(prompt), [" red", " blue"])
    for ids in (first, passes[0][0]):
        assert (ids[0], ids.count(1)) == (1, 1)
        assert ("assistant" in tiny_tokenizer().decode(ids)) == bool(template)


def test_a_template_gets_its_options_and_may_refuse_a_system_message(tiny, tmp_path, passes):
    file = tmp_path / "chat.jinja"
    file.write_text(
        "{% if messages[0].role == 'system' %}{{ raise_exception('no') }}{% endif %}"
        "{{ mood }} {{ messages[0].content }} <think>"
    )
    messages = [ChatMessage("system", "Be brief."), ChatMessage("user", "Why?")]
    with started(tiny, chat_template=str(file)) as model:
        output = model.generate(request(messages, max_tokens=1, chat_template_kwargs={"mood": "!"}))
    assert tiny_tokenizer().decode(passes[0][0]) == "! Be brief.\n\nWhy? <think>"
    assert output.completion.startswith("<think>")


def test_tools_need_a_template_whose_calls_can_be_read(tiny, passes):
    asked = request("Add.", max_tokens=1, tools=[{"name": "add", "parameters": {}}])
    with started(tiny, chat_template=TEMPLATE) as model:
        with pytest.raises(InputError, match="tool_calling=text"):
            model.generate(asked)
        assert not passes
    with started(tiny, chat_template="{{ tools[0].function.name }} in <tool_call>") as model:
        model.generate(asked)
    assert tiny_tokenizer().decode(passes[0][0]) == "add in <tool_call>"

    call = '<tool_call>\n{"name": "add", "arguments": {"a": 1}}\n</tool_call>'
    message = with_tool_calls(f"<think>{call}</think>So: {call}<tool_call>{{</tool_call>", turn=1)
    assert message.tool_calls == [ToolCall("call_1_0", "add", '{"a": 1}')]
    assert message.text == f"<think>{call}</think>So: <tool_call>{{</tool_call>"


def test_each_row_may_fill_the_context_and_a_longer_prompt_is_an_error(tmp_path):
    folder = save_tiny(tmp_path, "gpt2", max_position_embeddings=48)
    asked = [request(prompt, logit_bias=NEVER_ENDS, temperature=1) for prompt in PROMPTS]
    with started(folder) as model:
        outputs = at_once(model.generate, asked)
        assert [model.generate(one).completion for one in asked] == [o.completion for o in outputs]
        with pytest.raises(AttemptError, match=r"has 62 tokens.*holds 48.*not cut"):
            model.generate(request("x" * 60))
        with pytest.raises(AttemptError, match="not cut"):
            model.likelihoods(request("x" * 40), ["y" * 20])
    assert {(o.usage.input_tokens + o.usage.output_tokens, o.stop_reason) for o in outputs} == {
        (48, "length")
    }


def test_rows_that_have_ended_leave_the_batch(tiny, passes):
    asked = [request("the", max_tokens=most, logit_bias=NEVER_ENDS) for most in (2, 2, 2, 60)]
    with started(tiny) as model:
        assert at_once(model.generate, asked)[-1].usage.output_tokens == 60
    assert sum(map(len, passes)) < 80


def test_batches_hold_prompts_of_like_length():
    from bench.models._local.jobs import Scoring
    from bench.models.llm_ckpt.batcher import Batcher

    batches, may_go_on = [], threading.Event()

    class Recorder:
        def run(self, batch, closed):
            batches.append([len(job.context) for job in batch])
            may_go_on.wait()
            for job in batch:
                job.result.set_result([])

        def release(self):
            pass

    batcher = Batcher(Recorder(), size=3)
    jobs = [Scoring([0] * length, []) for length in (1, 90, 5, 80, 7, 99, 6)]
    batcher.submit(jobs[0])
    wait_until(lambda: batches)
    for job in jobs[1:]:
        batcher.submit(job)
    may_go_on.set()
    wait_until(lambda: all(job.result.done() for job in jobs))
    batcher.close()
    assert batches == [[1], [80, 90, 99], [5, 6, 7]]


def test_the_batch_is_halved_when_memory_runs_out(tiny, caplog):
    import torch

    def allocate(module, inputs):
        if isinstance(module, torch.nn.Embedding):
            rows, width = inputs[0].shape
            torch.empty(2**60 if rows > 2 or width > 100 else 0, dtype=torch.uint8)

    asked = [request(prompt, temperature=1, max_tokens=5) for prompt in PROMPTS * 2]
    with started(tiny) as model:
        expected = replies(model, asked)
        with torch.nn.modules.module.register_module_forward_pre_hook(allocate):
            assert replies(model, asked) == expected
            with pytest.raises(AttemptError, match="Memory ran out on a single prompt"):
                model.generate(request("x" * 150))
    assert "the batch size is now" in caplog.text


def test_a_reply_is_handed_in_while_its_batch_runs_and_closing_ends_the_rest(tmp_path):
    folder = save_tiny(tmp_path, max_position_embeddings=10**6)
    endless = {"max_tokens": 10**5, "logit_bias": NEVER_ENDS}
    with ThreadPoolExecutor(2) as threads, started(folder) as model:
        with pytest.raises(AttemptError, match="timeout"):
            model.generate(request("the", timeout=0.01, **endless))
        short = threads.submit(model.generate, request("the", max_tokens=2))
        long = threads.submit(model.generate, request("the", **endless))
        assert short.result().usage.input_tokens == 2
        assert not long.done()
    with pytest.raises(AttemptError, match="stopped"):
        long.result()
