import math
from pathlib import Path
from random import Random

import pytest

from bench.adapters.lighteval.images import image_part
from bench.core.errors import InputError
from bench.core.records import ChatMessage
from tests.support import local
from tests.support.local import at_once, plain_logprobs, save_tiny, started, tiny_tokenizer

pytestmark = pytest.mark.usefixtures("local_extra")


def words(draw, most):
    pool = [*local.WORDS, "a", "xyz", "Q:"]
    return "".join(f" {draw.choice(pool)}" for _ in range(draw.randint(1, most)))


@pytest.mark.parametrize(
    ("kind", "settings"),
    [("llama", {}), ("gpt2", {}), ("mistral", {"sliding_window": 5}), ("bloom", {}), ("mamba", {})],
)
def test_batched_options_score_as_each_does_alone(tmp_path, kind, settings):
    from transformers import AutoModelForCausalLM

    draw, tokenizer = Random(0), tiny_tokenizer()
    problems = [
        (words(draw, 12).strip(), [words(draw, 6) for _ in range(draw.randint(1, 4))])
        for _ in range(12)
    ]
    with started(save_tiny(tmp_path, kind, **settings)) as model:
        found = at_once(lambda p: model.likelihoods(local.request(p[0]), p[1]), problems)
    network = AutoModelForCausalLM.from_pretrained(tmp_path)
    for (context, texts), options in zip(problems, found, strict=True):
        ids = tokenizer.encode(context)
        for text, option in zip(texts, options, strict=True):
            rest = tokenizer.encode(context + text)[len(ids) :]
            assert option.logprobs == pytest.approx(plain_logprobs(network, ids, rest), abs=1e-3)


@pytest.mark.parametrize("kind", ["llama", "gpt2", "mistral"])
def test_a_context_is_computed_once_for_all_its_choices(tmp_path, passes, kind):
    with started(save_tiny(tmp_path, kind)) as model:
        model.likelihoods(local.request("#" * 30), [" red sun", " the blue sunset", " set"])
    mark = tiny_tokenizer().convert_tokens_to_ids("#")
    assert sum(row.count(mark) for batch in passes for row in batch) == 30


def test_a_token_that_spans_the_joint_is_the_continuations(tiny, distilgpt2):
    with started(tiny) as model:
        joined, apart = model.likelihoods(local.request("sun"), ["set", " red"])
        assert (joined.tokens, apart.tokens) == (["sunset"], ["sun", "red"])
        assert -math.inf < joined.logprobs[0] < 0
    with started(distilgpt2) as model:
        [joined] = model.likelihoods(local.request("the sun"), ["set"])
        assert joined.tokens == [" sunset"]
        spaced = model.likelihoods(local.request("The sky is "), ["blue"])
        assert spaced == model.likelihoods(local.request("The sky is"), [" blue"])
        [alone] = model.likelihoods(local.request(""), ["Hello"])
        assert -20 < alone.logprobs[0] < 0


def test_an_encoder_decoder_scores_choices_but_no_whole_text(flan_t5):
    import torch
    from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

    problems = [
        ("Is ice cold?", [" yes", " no, never at all"]),
        ("Name a fruit, please.", [" pear"]),
    ]
    with started(flan_t5) as model:
        found = at_once(lambda p: model.likelihoods(local.request(p[0]), p[1]), problems)
        with pytest.raises(InputError, match="Perplexity needs a causal model"):
            model.likelihoods(local.request([]), ["Some text."])
        folder = model.checkpoint.folder
    network, tokenizer = (k.from_pretrained(folder) for k in (AutoModelForSeq2SeqLM, AutoTokenizer))
    for (context, texts), options in zip(problems, found, strict=True):
        for text, option in zip(texts, options, strict=True):
            labels = torch.tensor([tokenizer.encode(text.strip(), add_special_tokens=False)])
            loss = network(**tokenizer(context, return_tensors="pt"), labels=labels).loss.item()
            assert sum(option.logprobs) == pytest.approx(-loss * labels.numel(), abs=1e-3)


def test_windows_predict_each_token_once():
    from bench.models._local.tokens import Tokens

    tokens, draw = Tokens(tiny_tokenizer()), Random(1)
    for _ in range(100):
        text, size = words(draw, 30), draw.randint(1, 20)
        whole, done = [1, *tokens.bare(text)], 1
        for context, ids in tokens.windows(text, size):
            assert context
            assert context + ids == whole[done - len(context) : done + len(ids)]
            assert len(context) + len(ids) - 1 == min(size, len(whole) - 1)
            done += len(ids)
        assert done == len(whole)


def test_a_text_longer_than_the_context_is_scored_in_windows(tiny):
    from transformers import AutoModelForCausalLM

    text, network = "abcdefghijklmnopqrs", AutoModelForCausalLM.from_pretrained(tiny)
    ids = tiny_tokenizer().encode(text)
    with started(tiny, model_args="max_length=8") as model:
        [found] = model.likelihoods(local.request([]), [text])
    windows = [(ids[:1], ids[1:9]), (ids[8:9], ids[9:17]), (ids[12:17], ids[17:])]
    expected = [value for window in windows for value in plain_logprobs(network, *window)]
    assert found.logprobs == pytest.approx(expected, abs=1e-3)


def test_images_reach_a_vision_model_and_a_text_model_refuses_them(tiny, tmp_path):
    import torch
    from PIL import Image
    from transformers import AutoModelForImageTextToText, AutoProcessor

    pictures = [Image.new("RGB", (20, 30), colour) for colour in ("red", "blue")]
    asked = [
        local.request(
            [ChatMessage("user", [image_part(picture, Path()), {"type": "text", "text": "What?"}])],
            max_tokens=3,
            logprobs=True,
        )
        for picture in pictures
    ]
    with started(tiny) as model, pytest.raises(InputError, match="reads only text"):
        model.generate(asked[0])
    with started(local.save_tiny_vision(tmp_path)) as model:
        red, blue = at_once(model.generate, asked)
        scored = model.likelihoods(asked[0], ["a", "b", "cd"])
        assert model.generate(local.request("No image.", max_tokens=2)).usage.output_tokens == 2
    assert red.metadata["logprobs"] != blue.metadata["logprobs"]

    processor = AutoProcessor.from_pretrained(tmp_path)
    text = "<s>user: <image>What?\nassistant:\n"
    inputs = processor(pictures[:1], text, add_special_tokens=False, return_tensors="pt")
    with torch.inference_mode():
        logits = AutoModelForImageTextToText.from_pretrained(tmp_path)(**inputs).logits[0, -1]
    expected = logits.log_softmax(-1)[processor.tokenizer.convert_tokens_to_ids(["a", "b", "c"])]
    assert [option.logprobs[0] for option in scored] == pytest.approx(expected.tolist(), abs=1e-3)
    assert red.usage.input_tokens == inputs["input_ids"].shape[1]
