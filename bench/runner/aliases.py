"""Puts bench's own names in place of aliases, before anything else reads the settings."""

from collections.abc import Collection, Sequence

from bench.adapters.harbor.finding import folder_of_tasks
from bench.core import registry
from bench.core.aliases import ALIASES, Alias, meaning
from bench.core.config import DatasetArgs
from bench.core.errors import InputError
from bench.core.meta import DEFAULT_SUBSET
from bench.core.options import merged
from bench.core.records import Json
from bench.runner.benchmarks import resolve_all
from bench.runner.config import TaskConfig


def target_of(reference: str, registries: Sequence[str] = ()) -> Alias:
    """What `reference` stands for. Anything of the user's own that has the name comes first."""
    if reference not in ALIASES or registry.benchmarks.find(reference):
        return Alias(reference)
    if registries:
        from bench.adapters.openai_evals.registry import Registry

        if Registry(list(registries)).find(reference):
            return Alias(reference)
    return Alias(reference) if folder_of_tasks(reference) else ALIASES[reference]


def aliases_of(benchmark: str) -> dict[str, Alias]:
    return {
        name: alias
        for name, alias in ALIASES.items()
        if alias.benchmark == benchmark and target_of(name) == alias
    }


def without_aliases(
    config: TaskConfig, stored: Json | None = None, held: Collection[str] = ()
) -> TaskConfig:
    """On a resume, `stored` is the run's own config and `held` names its benchmarks."""
    if not ALIASES.keys() & {*config.datasets, *config.dataset_args}:
        return config
    before = TaskConfig.parse(stored or {})
    registries = config.registry or before.registry
    targets = {
        name: Alias(name) if name in held else target_of(name, registries)
        for name in config.datasets
    }
    datasets = list(dict.fromkeys(target.benchmark for target in targets.values()))
    args = {name: options.given() for name, options in config.dataset_args.items()}
    spelled: dict[str, Json] = {}
    if any(meaning(name, {*datasets, *held}) != Alias(name) for name in args):
        running = {*resolve_all(datasets, registries), *held}  # A file may register such a name.
        spelled = {
            name: args.pop(name) for name in list(args) if meaning(name, running) != Alias(name)
        }
    for name, options in spelled.items():
        benchmark = ALIASES[name].benchmark
        args[benchmark] = _joined(args.get(benchmark, {}), options, name)

    for name, (benchmark, subset) in targets.items():
        if subset is None:
            continue
        options = args.setdefault(benchmark, {})
        asked = [s for s in options.get("subset_list") or () if s != DEFAULT_SUBSET]
        if benchmark in targets or benchmark in held:
            usual = registry.benchmarks.get(benchmark).meta.subset_list
            asked = asked or before.args_for(benchmark).subset_list or usual
        elif set(asked) - {subset}:
            raise InputError(
                f"{name} is the subset {subset} of {benchmark}. For other subsets, run {benchmark}."
            )
        options["subset_list"] = list(dict.fromkeys([*asked, subset]))

    for name, options in spelled.items():
        benchmark, subset = ALIASES[name]
        subsets = args[benchmark].get("subset_list") or before.args_for(benchmark).subset_list
        if subset and subsets != [subset] and options != config.args_for(benchmark).given():
            raise InputError(
                f"--dataset-args: {name} is only one subset of {benchmark}, and options are for "
                f"all that the run has. Give them under {benchmark}, or run {name} alone."
            )
    config = config.model_copy()
    if datasets:
        config.datasets = datasets
    if args:
        config.dataset_args = {name: DatasetArgs.parse(options) for name, options in args.items()}
    return config


def with_options_unaliased(config: TaskConfig) -> TaskConfig:
    """For grading outside a run, where `dataset_args` may be for any benchmark that is known."""
    if not config.dataset_args:
        return config
    known = resolve_all([target_of(name).benchmark for name in config.datasets])
    others = [name for name in config.dataset_args if name not in known]
    for name in others:
        registry.benchmarks.get(target_of(name).benchmark)
    return without_aliases(config.model_copy(update={"datasets": [*config.datasets, *others]}))


def _joined(own: Json, aliased: Json, alias: str) -> Json:
    joined = merged(own, aliased)
    if joined != merged(aliased, own):
        raise InputError(
            f"--dataset-args: {alias} is another name for {ALIASES[alias].benchmark}, and their "
            "options differ. Give them under one name."
        )
    return joined
