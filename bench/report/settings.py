"""All that a run records about how it was made, as one flat list."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from bench.store.queries import current_gradings, environments
from bench.store.reader import StoredRun

_NO_BEARING_ON_SCORES = ("work_dir", "prices", "sandbox_workers", "workers")


def run_settings(run: StoredRun) -> dict[str, object]:
    info, gradings = run.info(), current_gradings(run)
    recorded = {**info["config"], "identity": info["model_identity"], "versions": info["versions"]}
    settings = dict(flattened(recorded))
    for name, benchmark in run.benchmarks().items():
        grading = gradings.get(name, {})
        its = {
            **grading.get("settings", {}),
            "sandbox": grading.get("sandbox"),
            "dataset": benchmark["dataset_hashes"],
        }
        settings.update(flattened(its, f"{name}."))
    return settings


def differing_settings(runs: Sequence[StoredRun]) -> dict[str, list[object]]:
    """Each run's value, or None where it has none."""
    all_settings = [run_settings(run) | _versions(run) for run in runs]
    names = dict.fromkeys(name for settings in all_settings for name in settings)
    values = {name: [settings.get(name) for settings in all_settings] for name in names}
    return {name: row for name, row in values.items() if row.count(row[0]) < len(row)}


def _versions(run: StoredRun) -> dict[str, object]:
    """Of each package that code was graded with. Several environments may each have their own."""
    found: defaultdict[str, set[str]] = defaultdict(set)
    for name, grading in current_gradings(run).items():
        for row in environments(run, grading["id"]):
            for package, version in {
                "python": row["details"].get("python"),
                **row["packages"],
            }.items():
                found[f"{name}.packages.{package}"].add(str(version))
    return {name: ", ".join(sorted(versions)) for name, versions in found.items()}


def flattened(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif value is not None and name not in _NO_BEARING_ON_SCORES:
            yield f"{prefix}{name}", value
