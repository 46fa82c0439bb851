"""Asks the model for what each of a Doc's sampling methods needs."""

from dataclasses import replace
from math import fsum

from bench.adapters.lighteval.methods import GENERATIVE, LOGPROBS, PERPLEXITY, methods_of
from bench.core.model import AttemptModel
from bench.core.records import Json, ModelOutput, Sample
from bench.solvers.likelihoods import likeliest
from bench.solvers.one_call import OneCall

_TOP_LOGPROBS = 5


class DocSolver(OneCall):
    def needs_likelihoods(self, samples: list[Sample]) -> bool:
        return any(methods_of(sample) != [GENERATIVE] for sample in samples)

    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        methods, kept = methods_of(sample), sample.metadata
        outputs = [_generate(model, sample)] if GENERATIVE in methods else []
        if LOGPROBS in methods:
            unconditioned = kept.get("unconditioned_query")
            outputs += [likeliest(model, sample.input, sample.choices or (), unconditioned)]
        if PERPLEXITY in methods:
            [whole] = model.likelihoods([], [kept.get("text") or sample.input[0].text])
            logprob, tokens = fsum(whole.logprobs), len(whole.tokens)
            summary = f"log-probability {logprob:.3f} over {tokens} tokens"
            outputs += [ModelOutput(summary, metadata={"text_logprob": logprob})]
        metadata = {name: value for output in outputs for name, value in output.metadata.items()}
        return replace(outputs[0], metadata=metadata)


def _generate(model: AttemptModel, sample: Sample) -> ModelOutput:
    """The user's own settings win over the Doc's, and the stop strings of both apply."""
    kept, config = sample.metadata, model.config
    changes: Json = {
        "max_tokens": config.max_tokens or kept.get("max_tokens"),
        "stop": list(dict.fromkeys(filter(None, [*config.stop, *kept.get("stop", ())]))),
    }
    if kept.get("use_logits") and config.top_logprobs is None:
        changes.update(logprobs=True, top_logprobs=_TOP_LOGPROBS)
    return replace(model, config=config.model_copy(update=changes)).generate(sample.input)
