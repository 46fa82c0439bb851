"""The sampling methods of a Doc's problem, and the metrics that go with each."""

from bench.adapters.lighteval.doc import SamplingMethod
from bench.core.context import Context
from bench.core.records import Json, Sample
from bench.stats import likelihoods, perplexity

GENERATIVE, LOGPROBS, PERPLEXITY = SamplingMethod
METRICS = {LOGPROBS: likelihoods.METRICS, PERPLEXITY: perplexity.METRICS}
OWN_METRICS = (*likelihoods.METRICS, *perplexity.METRICS)


def methods_of(sample: Sample) -> list[SamplingMethod]:
    return list(map(SamplingMethod, sample.metadata["sampling_methods"]))


def named_metrics(context: Context) -> list[str | Json]:
    """Empty for the default, under which each method has its own."""
    is_default = context.meta.metric_list == ["acc"] and not context.args.metric_list
    return [] if is_default else context.meta.metric_list


def text_metrics(context: Context) -> list[str | Json]:
    """Those that grade a written reply."""
    names = [name for name in named_metrics(context) if name == "acc" or name not in OWN_METRICS]
    return names or ["acc"]
