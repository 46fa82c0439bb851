"""Makes a run's settings of a pack's. Those may be a stranger's, so they get no reach here."""

import os
from pathlib import Path
from typing import Any

from bench.adapters.harbor.finding import folder_of_tasks
from bench.core import registry
from bench.core.errors import InputError
from bench.core.records import Json
from bench.core.requirements import names_files
from bench.datasets import hubs
from bench.runner.config import TaskConfig
from bench.runner.packs import manifest as layout
from bench.runner.packs.manifest import IN_PACK

_HARMLESS = (
    *("model", "model_id", "eval_type", "model_task", "generation_config", "prices", "tags"),
    *("dataset_hub", "limit", "repeats", "k", "seed", "skip_reference_check"),
    *("agent", "agent_command", "agent_config", "judge_strategy"),
)
_OWN_AGENTS = (None, "coder", "mini-swe-agent")
_REACHING_A_JUDGE = ("model_id", "api_url", "api_key", "eval_type", "model_args")
_WITHHELD = {
    "sandbox_config": ("network_enabled", "runtime"),
    "extra_params": ("allow_compose", "allow_env", "api_base", "eval_type"),
}
# No name under this domain resolves, so a later resume must be told where to call.
_NOWHERE = "http://not-named.invalid/v1"


class PackedSettings:
    def __init__(self, stored: object, folder: Path, *, is_trusted: bool) -> None:
        """`folder` is where the pack is unpacked. `is_trusted` is `--trust`."""
        if not isinstance(stored, dict):
            raise InputError("The pack's run has no settings. Get or make the pack again.")
        self.withheld: list[str] = []
        self._stored = stored
        self._folder = folder
        self._is_trusted = is_trusted
        settings = {name: stored[name] for name in _HARMLESS if name in stored}
        try:
            settings["datasets"] = list(map(self._benchmark, stored["datasets"]))
            settings["registry"] = [self._code(name) for name in stored.get("registry", ())]
            args = stored.get("dataset_args", {})
            settings["dataset_args"] = {name: self._args(name, its) for name, its in args.items()}
            self._judge: Json = dict(stored.get("judge_model_args", {}))
            _refuse_files(stored.get("agent_config", {}))
            if files := stored.get("agent_files"):
                settings["agent_files"] = self._path(files)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"The pack's settings are not a run's ({error}).") from None
        self._settings = {**settings, "dataset_dir": str(folder / layout.DATASETS)}

    def to_grade_again(self, *, was_judged: bool) -> TaskConfig:
        """With no address that can be called, and no agent that would be imported."""
        settings = {**self._settings, "judge_model_args": self._unreachable_judge()}
        if self._stored.get("api_url"):
            settings["api_url"] = _NOWHERE
        if settings.get("agent") not in _OWN_AGENTS:
            settings["agent"] = "coder"
        if was_judged:
            name = self._judge.get("model_id") or "judge"
            reach = {"model_id": name, "eval_type": "openai_api", "api_url": _NOWHERE}
            settings["judge_model_args"] |= reach
        return TaskConfig.parse(settings)

    def to_repeat(self, *, names_judge: bool) -> Json:
        if (agent := self._settings.get("agent")) not in _OWN_AGENTS and not self._is_trusted:
            raise _needs_trust(f"The pack's agent, {agent}, would be imported here")
        keeps_judge = self._is_trusted and not names_judge
        judge = self._judge if keeps_judge else self._unreachable_judge()
        return {**self._settings, "judge_model_args": judge}

    def _unreachable_judge(self) -> Json:
        return {name: value for name, value in self._judge.items() if name not in _REACHING_A_JUDGE}

    def _path(self, reference: str) -> str:
        name = reference.removeprefix(IN_PACK)
        is_ours = reference.startswith(f"{IN_PACK}{layout.FILES}/") and layout.stays_inside(name)
        if not is_ours:
            raise InputError(f"The pack's settings name {reference!r:.200}, which is not in it.")
        return str(self._folder / name)

    def _benchmark(self, reference: str) -> str:
        if not reference.startswith(IN_PACK):
            is_eval = self._stored.get("registry") and "/" not in reference
            return reference if is_eval else registry.benchmarks.get(reference).meta.name
        path = self._path(reference)
        return path if folder_of_tasks(path) else self._code(reference)

    def _code(self, reference: str) -> str:
        path = self._path(reference)
        if not self._is_trusted:
            raise _needs_trust(f"The pack has code, in {Path(path).name}, that would run here")
        return path

    def _args(self, benchmark: str, stored: Json) -> Json:
        args = {name: value for name, value in stored.items() if name != "force_redownload"}
        if "local_path" in args:  # Another spelling of dataset_id, which bench never stores.
            raise KeyError("local_path")
        if (data := args.get("dataset_id")) and not _is_on_a_hub(data):
            args["dataset_id"] = self._path(data)
        for group, names in _WITHHELD.items():
            options = args[group] = dict(args.get(group, {}))
            for name, value in list(options.items()):
                if value and not self._is_trusted and (name in names or _reaches_out(value)):
                    del options[name]
                    self.withheld.append(f"{benchmark}.{group}.{name}")
        _refuse_files(args["sandbox_config"])
        return {name: value for name, value in args.items() if value != {}}


def _is_on_a_hub(dataset_id: str) -> bool:
    return bool(hubs.ID.fullmatch(dataset_id)) and not os.path.lexists(dataset_id)


def _refuse_files(options: Json) -> None:
    if names_files(options.get("packages", [])):
        raise ValueError("its packages name a file")


def _reaches_out(value: Any) -> bool:
    """Whether an option is an address, or a path on this machine, as also in replay:FILE."""
    if not isinstance(value, str):
        return False
    paths = (os.path.expanduser(text) for text in (value, value.partition(":")[2]))
    return "://" in value or any(
        os.path.isfile(path) or ("/" in path and os.path.lexists(path)) for path in paths
    )


def _needs_trust(what: str) -> InputError:
    return InputError(
        f"{what}, outside any sandbox. It is a zip file: if you have read that code, or trust "
        "whoever made it, add --trust."
    )
