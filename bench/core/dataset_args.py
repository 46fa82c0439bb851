"""Lays the user's `--dataset-args` over a benchmark's defaults, and refuses those that misfit."""

from collections.abc import Sequence
from dataclasses import fields, replace

from bench.core.config import DatasetArgs
from bench.core.errors import InputError, unknown
from bench.core.meta import BenchmarkMeta
from bench.core.options import merged
from bench.scorers import metrics


def with_user_args(
    meta: BenchmarkMeta, args: DatasetArgs, methods: Sequence[str], own_metrics: Sequence[str]
) -> BenchmarkMeta:
    """`methods` are the adapter's sampling methods, and `own_metrics` those it computes itself."""
    methods = ["logprobs"] if meta.needs_likelihoods and len(methods) == 1 else methods
    if (method := args.sampling_method or meta.sampling_method) not in (None, *methods):
        raise InputError(
            f"{meta.name} cannot be scored with sampling_method={method}, only with "
            f"{' or '.join(methods)}. Change or drop it."
        )
    given = args.given()
    names = {field.name for field in fields(meta)}
    changes = {name: value for name, value in given.items() if name in names and value is not None}
    for name in changes.get("extra_params", {}).keys() - meta.extra_params.keys():
        raise unknown(f"extra_params key of {meta.name}:", name, meta.extra_params)
    if "metric_list" in changes:
        metrics.check(changes["metric_list"], own=[*meta.metric_list, *own_metrics])
    if "subset_list" in changes and not changes["subset_list"]:
        raise InputError(f"The subset_list of {meta.name} is empty. Name a subset, or omit it.")
    if "dataset_id" in changes:
        changes["modelscope_id"] = ""
    if (template := changes.get("prompt_template")) is not None:
        if "{question}" not in template and "{query}" not in template:
            raise InputError(
                f"The prompt_template of {meta.name} has no place for the problem. "
                "Write {question} where it goes."
            )
        changes.update(completion_template=template, few_shot_prompt_template=None)
    own_filters = changes.pop("filters", {})
    changes = merged({name: getattr(meta, name) for name in changes}, changes)
    # The user's filters run first, and replace the benchmark's of the same name.
    return replace(meta, **changes, filters=own_filters | meta.filters | own_filters)
