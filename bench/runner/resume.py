"""Decides what a stored run may be continued with, so that unlike replies never mix."""

import reprlib
from collections.abc import Collection, Mapping, Sequence
from typing import NoReturn

from bench.core.config import TRANSPORT_KEYS, DatasetArgs
from bench.core.environment_scorer import EnvironmentScorer
from bench.core.errors import BenchError, InputError
from bench.core.large_problems import artifact_hashes
from bench.core.meta import BenchmarkMeta
from bench.core.options import merged
from bench.core.records import Json, Sample
from bench.core.secrets import is_address, without_secrets
from bench.core.store import Problem, ProblemKey
from bench.models._choose import capabilities_of, eval_type_in_name
from bench.runner.config import TaskConfig
from bench.stats.likelihoods import shared_length

_START_A_NEW_RUN = "start a new run without --use-cache"

_MODEL_FIELDS = (
    *("model", "eval_type", "model_args", "chat_template", "seed"),
    *("agent", "agent_command", "agent_config"),
)
_OF_ONE_BACK_END = ("eval_type", "model_args")
_SCOPE = ("limit", "repeats")
# Of --dataset-args. A moved dataset is fine, because its problems are compared one by one.
_HARMLESS_ARGS = (
    *(*_SCOPE, "dataset_id", "subset_list", "force_redownload"),
    *("metric_list", "aggregation", "filters", "review_timeout", "sandbox_config"),
    *("problems", "weight"),
)
_PROBLEM_PARTS = {
    "input": "prompt",
    "target": "gold answer",
    "choices": "choices",
    "tools": "tools",
    "metadata": "data",
    "artifacts": "hash of the tests",
}

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 120


def combine(stored: Json, given: TaskConfig) -> TaskConfig:
    """The run's own settings, with what the user gave laid over them."""
    changes = {name: value for name, value in given.given().items() if value not in (None, [])}
    changes["datasets"] = list(dict.fromkeys([*stored.get("datasets", ()), *given.datasets]))
    if given.no_sandbox:
        changes["sandbox_type"] = None
    judge = stored.get("judge_model_args", {})
    if given.judge_model_args.model_id not in (None, judge.get("model_id")):
        kept = {key: value for key, value in judge.items() if key not in _OF_ONE_BACK_END}
        stored = {**stored, "judge_model_args": kept}
    config = merged(stored, changes)
    for name, args in changes.get("dataset_args", {}).items():
        if "filters" in args:  # A sequence of steps, which a new one replaces.
            config["dataset_args"][name]["filters"] = args["filters"]
    if mapping := given.judge_model_args.score_mapping:  # Old verdicts must not linger in it.
        config["judge_model_args"]["score_mapping"] = mapping
    return TaskConfig.parse(config)


def carried_over(stored: Json, named: Collection[str]) -> Json:
    """What a run keeps of its settings when it is given all of them anew, as a suite's is."""
    others = {name: v for name, v in stored.get("dataset_args", {}).items() if name not in named}
    kept: Json = {name: stored[name] for name in ("datasets", "repeats", "tags") if name in stored}
    return {**kept, "dataset_args": others} if others else kept


def scope_to_named(
    config: TaskConfig,
    before: TaskConfig,
    given: TaskConfig,
    named: Collection[str],
    held: Collection[str],
) -> None:
    """Make a new --limit or --repeats apply to the `named` benchmarks, and to no other."""
    for field in set(_SCOPE) & given.model_fields_set:
        for name in held:
            args = config.args_for(name).given()
            if name not in named and getattr(before, field) != getattr(config, field):
                args.setdefault(field, getattr(before, field) or 1.0)  # No limit is the share 1.0.
            elif name in named and field not in given.args_for(name).model_fields_set:
                args.pop(field, None)
            if args or name in config.dataset_args:
                config.dataset_args = {**config.dataset_args, name: DatasetArgs.parse(args)}


def changes_scope(before: TaskConfig, after: TaskConfig, name: str) -> bool:
    def scope(config: TaskConfig) -> list[object]:
        args = config.args_for(name)
        sizes = [args.limit or config.limit, args.repeats or config.repeats]
        return [*sizes, args.subset_list, args.problems]

    return scope(before) != scope(after) or bool(after.problems or after.problems_from)


def check_settings(
    before: TaskConfig, after: TaskConfig, held: Collection[str], metas: Sequence[BenchmarkMeta]
) -> None:
    """Refuse a change to any `held` benchmark's sampling, or to what shapes those in `metas`."""
    old, new = (_flat(_reply_settings(config, metas)) for config in (before, after))
    for name in held:
        has_own = any(config.args_for(name).generation_config.given() for config in (before, after))
        prefix = f"dataset_args.{name}.generation_config." if has_own else "generation_config."
        for settings, config in ((old, before), (new, after)):
            generation = config.model_spec().generation_for(name)
            sampling = generation.model_dump(mode="json", exclude=set(TRANSPORT_KEYS))
            settings |= _flat(without_secrets(sampling), prefix)
    is_saved = capabilities_of(after.model_spec()).reads_path
    if is_saved and eval_type_in_name(new["model"]) == after.eval_type and not after.rerun_review:
        new["model"] = old["model"]  # The file may move. Its hash is compared when it is read.
    for field in {**old, **new}:
        if old.get(field) != new.get(field):
            _refuse(field, old.get(field), new.get(field))


def check_identity(before: Json, after: Json) -> None:
    for field in before.keys() & after.keys():
        if before[field] != after[field]:
            _refuse(field, before[field], after[field])


def accept_mended_tests(
    name: str,
    scorer: EnvironmentScorer,
    grading: Json,
    held: Sequence[Problem],
    planned: Sequence[Problem],
) -> None:
    """Plan a problem as the run holds it, if `grading`, the run's latest, has its new tests."""
    by_key = {one.key: one.sample for one in planned}
    graded = dict(grading.get("changed_tests", ()))
    changed = scorer.changed_tests([problem.sample for problem in held])
    for old in held:
        new = by_key.get(old.key)
        if not (new and scorer.asks_the_same(old.sample, new)):
            continue
        if changed.get(new.id) not in (None, graded.get(new.id)):
            raise InputError(
                f"This would mix unlike verdicts: the data of {name} problem {new.id} has changed, "
                "though not what the agent meets. Run with --rerun-review first, and then resume."
            )
        new.metadata = old.sample.metadata


def check_problems(
    name: str,
    held: Sequence[Problem],
    planned: Sequence[Problem],
    *,
    may_change: Collection[ProblemKey] = (),
    metadata_may_change: bool = False,
) -> set[ProblemKey]:
    """Refuse a change to the problems that a run holds. Returns those that changed as allowed."""
    by_id, changed = {problem.key: problem for problem in planned}, set()
    for old in held:
        new = by_id.get(old.key)
        if new is None:
            raise InputError(
                f"The run holds {len(held)} problems of {name}, and these settings leave out "
                f"{old.sample.id}. A resume can only add: keep the limit, subset_list and data, "
                f"or {_START_A_NEW_RUN}."
            )
        if new.repeats < old.repeats:
            raise InputError(
                f"The run has repeats={old.repeats}, and a resume cannot lower that to "
                f"{new.repeats}. Use --k to report smaller k, or start a new run."
            )
        for field, label in _PROBLEM_PARTS.items():
            values = [_part(problem.sample, field) for problem in (old, new)]
            if values[0] == values[1]:
                continue
            if not (old.key in may_change or (field == "metadata" and metadata_may_change)):
                what = f"the {label} of {name} problem {old.sample.id}"
                _refuse(what, *_around_first_difference(*values))
            changed.add(old.key)
    return changed


def _part(sample: Sample, field: str) -> object:
    return artifact_hashes(sample) if field == "artifacts" else getattr(sample, field)


def _reply_settings(config: TaskConfig, metas: Sequence[BenchmarkMeta]) -> Json:
    """All but the sampling."""
    settings = config.model_dump(mode="json", include=set(_MODEL_FIELDS))
    settings["dataset_args"] = {}
    for meta in metas:
        skipped = {*_HARMLESS_ARGS, "generation_config"}
        args = config.args_for(meta.name).model_dump(mode="json", exclude=skipped)
        for name in meta.grading_params:
            args["extra_params"].pop(name, None)
        tools = config.args_for(meta.name).sandbox_config.given().get("tools_config", {})
        args["tools"] = {name: str(options) for name, options in tools.items()}
        settings["dataset_args"][meta.name] = args
    return without_secrets(settings)


def _flat(settings: Mapping[str, object], prefix: str = "") -> Json:
    flat: Json = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat.update(_flat(value, f"{prefix}{name}."))
        elif not is_address(name):
            flat[f"{prefix}{name}"] = value
    return flat


def _around_first_difference(old: object, new: object) -> tuple[str, str]:
    texts = str(old), str(new)
    start = max(shared_length(texts) - 20, 0)
    return texts[0][start : start + 80], texts[1][start : start + 80]


def reword_starting_anew(error: BenchError, advice: str) -> None:
    """For a command that finds its own run, so that its user has no --use-cache to leave out."""
    error.args = (str(error).replace(_START_A_NEW_RUN, advice),)


def _refuse(field: str, old: object, new: object) -> NoReturn:
    was, now = ("unset" if value is None else _brief.repr(value) for value in (old, new))
    fix = f"Leave it as it was, or {_START_A_NEW_RUN}."
    if field.endswith("generation_config.max_tokens"):
        fix += " --redo-truncated RUN starts one that keeps the replies which were not cut off."
    raise InputError(
        f"This would mix unlike replies: {field} is {was} in the run, and {now} now. {fix}"
    )
