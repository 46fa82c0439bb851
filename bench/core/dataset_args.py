"""Lays the user's `--dataset-args` over a benchmark's defaults, and refuses those that misfit."""

from dataclasses import fields, replace

from bench.core.config import DatasetArgs
from bench.core.errors import InputError, refuse_unknown
from bench.core.meta import BenchmarkMeta
from bench.core.options import merged


def with_user_args(meta: BenchmarkMeta, args: DatasetArgs) -> BenchmarkMeta:
    given = args.given()
    names = {field.name for field in fields(meta)}
    changes = {name: value for name, value in given.items() if name in names and value is not None}
    extra_params = changes.get("extra_params", {})
    refuse_unknown(f"extra_params key of {meta.name}:", extra_params, meta.extra_params)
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
