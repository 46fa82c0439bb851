"""Adds to a pack what its run read: data, task folders, the agent's files and the user's code."""

import os
from contextlib import suppress
from pathlib import Path, PurePosixPath

from bench.adapters.harbor.finding import find_tasks, folder_of_tasks
from bench.adapters.harbor.scorer import Verifier
from bench.adapters.harbor.tasks import Tasks
from bench.core.errors import BenchError
from bench.core.large_problems import LargeDataset
from bench.core.records import Json
from bench.datasets import hubs, stamps
from bench.datasets.cache import LISTING, datasets_dir
from bench.datasets.source import Datasets
from bench.report.text import counted
from bench.runner.packs import manifest as layout
from bench.runner.packs.contents import Contents, users_own
from bench.runner.packs.manifest import IN_PACK
from bench.runner.problems import Plan
from bench.sandbox.folders import build_files
from bench.store.reader import StoredRun

_FILES_NAMED = 10
_PRIVATE = (".env", ".git", ".venv")


class Inputs:
    def __init__(self, run: StoredRun, contents: Contents) -> None:
        self.variables: set[str] = set()
        """Those of the host that tasks were given."""
        self._run = run
        self._contents = contents
        self._config: Json = run.info()["config"]
        self._places: dict[str, str] = {}
        """Within the pack, of each folder of tasks and each file of code."""

    def settings(self) -> Json:
        """The run's, with the paths within the pack of the inputs that have been added."""
        settings = {k: v for k, v in self._config.items() if k not in ("work_dir", "dataset_dir")}
        for key in settings.keys() & {"datasets", "registry"}:
            settings[key] = [self._places.get(name, name) for name in settings[key]]
        return settings

    def add_benchmark(self, plan: Plan) -> None:
        context, count = plan.parts.context, len(plan.problems)
        held = f"{counted(count, 'problem')} with their answers and tests"
        if isinstance(plan.parts.scorer, Verifier):
            self._add_tasks(plan, plan.parts.scorer)
            held = f"{counted(count, 'task folder')} with their tests and solutions"
        elif files := self._add_data(plan):
            held += f", {counted(files, 'whole data file')}"
        notice = f"{plan.name}: {held}, and the replies. {context.meta.credit}"
        self._contents.notice.append(notice.strip())

    def add_code(self, opened: set[Path]) -> None:
        """Benchmark files and registries, with what they opened in and below their folders."""
        files = [Path(name) for name in self._config["datasets"] if os.path.isabs(name)]
        roots = {file: _home_of(file) for file in files if file.is_file()}
        roots |= {folder: folder for folder in map(Path, self._config.get("registry", ()))}
        for root in dict.fromkeys(roots.values()):
            place = PurePosixPath(self._contents.new_folder(), root.name or "root")
            own = users_own(opened, root, self._run.folder)
            for path in own:
                self._contents.add_file(str(place / path.relative_to(root).as_posix()), path)
            for reference in (reference for reference in roots if roots[reference] == root):
                within = place / reference.relative_to(root).as_posix()
                self._places[str(reference)] = f"{IN_PACK}{within}"
            names = ", ".join(path.name for path in own[:_FILES_NAMED])
            more = ", ..." if len(own) > _FILES_NAMED else "."
            self._contents.notice.append(f"Your own code and its files: {names}{more}")

    def add_agent(self) -> None:
        if not (named := self._config.get("agent_files")):
            return
        folder, place = Path(named), f"{self._contents.new_folder()}/agent"
        self._config["agent_files"] = IN_PACK + place
        if not folder.is_dir():
            self._contents.warnings.append(f"{folder} is gone, so the pack cannot run the agent.")
            return
        paths = [
            path
            for path in build_files(folder)
            if not any(part.startswith(_PRIVATE) for part in path.relative_to(folder).parts)
        ]
        self._contents.add_tree(place, folder, paths)
        self._contents.notice.append(f"Your agent's files, from {folder.name}.")

    def _add_tasks(self, plan: Plan, scorer: Verifier) -> None:
        """Only those that the run has."""
        tasks = plan.parts.context.shared(Tasks)
        place = f"{self._contents.new_folder()}/{tasks.root.resolve().name}"
        for sample in plan.samples:
            folder = tasks[sample.id].folder
            paths = [
                path
                for path in build_files(folder)
                if not path.relative_to(folder).parts[0].startswith(_PRIVATE)
            ]
            for path in (path for path in paths if path.name.startswith(".env")):
                self._contents.warnings.append(f"{path} is packed. Check that it holds no key.")
            within = place if find_tasks(tasks.root, depth=0) else f"{place}/{sample.id}"
            self._contents.add_tree(within, folder, paths)
        if changed := scorer.changed_tests(plan.samples):
            self._contents.warnings.append(f"The task {min(changed)} has changed since the run.")
        self.variables.update(tasks.allowed.variables)
        for reference in self._config["datasets"]:
            if folder_of_tasks(reference) == Path(plan.parts.benchmark.meta.dataset_id):
                self._places[reference] = IN_PACK + place
        args = self._args(plan.name)
        args["dataset_id"] = IN_PACK + place
        args.get("extra_params", {}).pop("tasks", None)

    def _add_data(self, plan: Plan) -> int:
        """Returns how many files that took."""
        context, files = plan.parts.context, self._data_files(plan)
        downloads = datasets_dir(self._config.get("dataset_dir")) / plan.name
        own = Path(context.args.dataset_id or "")
        is_own = bool(context.args.dataset_id) and not hubs.ID.fullmatch(str(own))
        beside, place = own.parent, self._contents.new_folder() if is_own else None
        if place:
            self._args(plan.name)["dataset_id"] = f"{IN_PACK}{place}/{own.name}"
        for name, path in files.items():
            if place and path.is_relative_to(own if own.is_dir() else beside):
                self._contents.add_file(f"{place}/{path.relative_to(beside).as_posix()}", path)
            elif path.is_relative_to(downloads):
                self._add_download(plan.name, downloads, path)
            elif context.meta.dataset_id.startswith("package:"):
                self._contents.add_file(f"{layout.DATASETS}/{plan.name}/{name}", path)
        return len(files)

    def _data_files(self, plan: Plan) -> dict[str, Path]:
        """Those that the run read, if they are still as they were."""
        context, dataset = plan.parts.context, plan.parts.dataset
        assert isinstance(context.data, Datasets)
        if isinstance(dataset, LargeDataset):  # The run holds all that it needs of those files.
            return context.data.files
        with suppress(BenchError):
            for subset in dataset.load_dataset():
                if context.meta.few_shot_num:
                    dataset.load_fewshot_subset(subset)
        now, before = context.data.hashes(), self._run.benchmarks()[plan.name]["dataset_hashes"]
        if lost := [name for name, digest in before.items() if now.get(name) != digest]:
            self._contents.warnings.append(
                f"{lost[0]} of {plan.name} is gone or has changed, and is left out. The pack has "
                "the run's own copy of its problems."
            )
        return {name: path for name, path in context.data.files.items() if name not in lost}

    def _add_download(self, benchmark: str, folder: Path, path: Path) -> None:
        """With what the cache needs in order to find it offline."""
        listings = (parent / LISTING for parent in path.parents if parent.is_relative_to(folder))
        for file in (path, *listings):
            for one in filter(Path.is_file, (file, file.with_name(file.name + stamps.SUFFIX))):
                name = f"{layout.DATASETS}/{benchmark}/{one.relative_to(folder).as_posix()}"
                self._contents.add_file(name, one)

    def _args(self, benchmark: str) -> Json:
        args: Json = self._config.setdefault("dataset_args", {}).setdefault(benchmark, {})
        return args


def _home_of(file: Path) -> Path:
    """An UltraEval config names its files from the folder that holds `datasets/`."""
    is_laid_out = file.suffix != ".py" and file.parent.name == "config" and len(file.parents) > 3
    return file.parents[3] if is_laid_out else file.parent
