"""Small real models from the hub, and tiny random ones for the layouts that those lack."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

from bench.core import registry
from bench.core.config import GenerationConfig
from bench.core.model import Request
from bench.core.records import AttemptKey, as_messages
from bench.runner.config import TaskConfig

DISTILGPT2, GPT2, FLAN_T5 = "distilbert/distilgpt2", "openai-community/gpt2", "google/flan-t5-small"
TEMPLATE = (
    "{{ bos_token }}{% for m in messages %}{{ m.role }}: "
    "{% if m.content is string %}{{ m.content }}{% else %}{% for p in m.content %}"
    "{{ p.text if p.type == 'text' else '<image>' }}{% endfor %}{% endif %}{{ '\\n' }}{% endfor %}"
    "{% if add_generation_prompt %}assistant:{{ '\\n' }}{% endif %}"
)
WORDS = ["sun", "set", "sunset", "the", "red", "blue"]


@cache
def fetched(name):
    """Put a model in the cache, since the runs of the tests are offline."""
    from huggingface_hub import hf_hub_download, snapshot_download, try_to_load_from_cache

    if not isinstance(try_to_load_from_cache(name, "model.safetensors"), str):
        small = ["config.json", "generation_config.json", "*token*.json", "vocab.json"]
        snapshot_download(name, allow_patterns=[*small, "merges.txt", "spiece.model"])
        hf_hub_download(name, "model.safetensors")
    return name


def tiny_tokenizer():
    """Like Llama's: it adds BOS, and marks a word's start. It knows WORDS, and each character."""
    from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors
    from transformers import PreTrainedTokenizerFast

    special = ["<unk>", "<s>", "</s>", "<image>"]
    pieces = [*special, "▁", "\n", *map(chr, range(33, 127)), *(f"▁{word}" for word in WORDS)]
    inner = Tokenizer(models.Unigram([(piece, -1.0) for piece in pieces], unk_id=0))
    inner.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="first")
    inner.decoder = decoders.Metaspace(prepend_scheme="first")
    inner.post_processor = processors.TemplateProcessing("<s> $A", special_tokens=[("<s>", 1)])
    return PreTrainedTokenizerFast(
        tokenizer_object=inner,
        unk_token="<unk>",
        bos_token="<s>",
        eos_token="</s>",
        extra_special_tokens={"image_token": "<image>"},
    )


def tiny_config(kind="llama", **settings):
    from transformers import AutoConfig

    sizes = {"hidden_size": 64, "num_hidden_layers": 2, "num_attention_heads": 2}
    if kind in ("llama", "mistral"):
        sizes |= {"num_key_value_heads": 2, "intermediate_size": 64}
    if kind in ("llama", "mistral", "gpt2"):
        sizes["max_position_embeddings"] = 256
    tokens = {"vocab_size": len(tiny_tokenizer()), "bos_token_id": 1, "eos_token_id": 2}
    return AutoConfig.for_model(kind, **(sizes | tokens | {"initializer_range": 0.3} | settings))


def save_tiny(folder, kind="llama", template=None, seed=0, **settings):
    import torch
    from transformers import AutoModelForCausalLM

    torch.manual_seed(seed)
    AutoModelForCausalLM.from_config(tiny_config(kind, **settings)).save_pretrained(folder)
    tokenizer = tiny_tokenizer()
    tokenizer.chat_template = template
    tokenizer.save_pretrained(folder)
    return str(folder)


def save_tiny_vision(folder):
    import torch
    import transformers as t
    from safetensors.torch import load_file, save_file

    torch.manual_seed(0)
    eyes = t.CLIPVisionConfig(
        hidden_size=64,
        intermediate_size=64,
        num_hidden_layers=2,
        num_attention_heads=2,
        image_size=16,
        patch_size=8,
    )
    config = t.LlavaConfig(vision_config=eyes, text_config=tiny_config(), image_token_index=3)
    t.LlavaForConditionalGeneration(config).save_pretrained(folder)
    # As published checkpoints name them, which is all that vLLM reads.
    file, tower = folder / "model.safetensors", r"vision_tower\.(?!vision_model)"
    weights = {re.sub(tower, r"\g<0>vision_model.", k): v for k, v in load_file(file).items()}
    save_file(weights, file, {"format": "pt"})
    t.LlavaProcessor(
        t.CLIPImageProcessorPil(size={"shortest_edge": 16}, crop_size=16),
        tiny_tokenizer(),
        patch_size=8,
        num_additional_image_tokens=1,
        vision_feature_select_strategy="default",
        chat_template=TEMPLATE,
    ).save_pretrained(folder)
    return str(folder)


@contextmanager
def started(name, eval_type="llm_ckpt", **settings):
    model = registry.models.get(eval_type)(TaskConfig(model=name, **settings).model_spec())
    try:
        model.start()
        yield model
    finally:
        model.close()


def request(prompt, seed=0, stop_sequences=(), tools=None, **generation):
    key, config = AttemptKey("test", "default", "1", 0), GenerationConfig(**generation)
    return Request(key, as_messages(prompt), config, seed, tools, stop_sequences)


def at_once(function, items):
    with ThreadPoolExecutor(len(items)) as threads:
        return list(threads.map(function, items))


def plain_logprobs(network, context, continuation):
    """From one pass over one unpadded text."""
    import torch

    with torch.inference_mode():
        logits = network(torch.tensor([context + continuation[:-1]])).logits[0, len(context) - 1 :]
    return [float(row.log_softmax(-1)[i]) for row, i in zip(logits, continuation, strict=True)]
