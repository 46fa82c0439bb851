"""Has OpenCompass's own command evaluate each model, and reads the files that it leaves."""

import inspect
import json
import os
import sys
from math import isfinite
from pathlib import Path
from statistics import fmean
from typing import Any

from mmengine.config import Config
from opencompass.cli.main import main
from opencompass.datasets.custom import make_custom_dataset_config
from opencompass.models import OpenAISDK
from opencompass.registry import MODELS
from opencompass.summarizers.default import METRIC_BLACKLIST, METRIC_WHITELIST
from opencompass.utils import dataset_abbr_from_cfg

from bench.core.errors import BenchError, InputError, unknown

Json = dict[str, Any]

_CONFIGS = Path(inspect.getfile(main)).parents[1] / "configs"
_OUTPUT = Path("output")
_URL_VARIABLE = "BENCH_OPENCOMPASS_URL"
_NOT_FOR_THE_CLASS = (
    *("abbr", "batch_size", "max_out_len", "min_out_len", "run_cfg", "pred_postprocessor"),
    "is_chat",
)
_CHAT_ROLES = {
    "round": [
        {"role": "HUMAN", "api_role": "HUMAN"},
        {"role": "BOT", "api_role": "BOT", "generate": True},
    ],
    "reserved_roles": [{"role": "SYSTEM", "api_role": "SYSTEM"}],
}


class BenchEndpoint(OpenAISDK):  # type: ignore[misc]
    """OpenCompass's client, less its habit of looking for the model's name on the hub."""

    def __init__(self, is_chat: bool = True, **settings: Any) -> None:
        self._is_chat, self._has_tokenizer = is_chat, bool(settings.get("tokenizer_path"))
        super().__init__(openai_api_base=os.environ[_URL_VARIABLE], **settings)

    def _init_tokenizer(self) -> None:
        if self._has_tokenizer:
            super()._init_tokenizer()

    def get_token_len(self, prompt: str) -> Any:
        """Without a tokenizer nothing is cut, and the server says if a prompt is too long."""
        return super().get_token_len(prompt) if self._has_tokenizer else 0

    def _generate(self, input: Any, max_out_len: int, temperature: float) -> Any:
        if self._is_chat:
            return super()._generate(input, max_out_len, temperature)
        reply = self.openai_client.completions.create(
            model=self.path,
            prompt=input,
            max_tokens=max_out_len,
            temperature=self.temperature,
            extra_body=self.extra_body,
        )
        return reply.choices[0].text


MODELS.register_module(module=BenchEndpoint)


def evaluate(settings: Json, folder: Path) -> list[Json]:
    if os.path.isdir("data"):  # Where OpenCompass looks when it is started by hand.
        os.environ.setdefault("COMPASS_DATA_CACHE", os.getcwd())
    if cache := os.environ.get("COMPASS_DATA_CACHE"):
        os.environ["COMPASS_DATA_CACHE"] = os.path.abspath(cache)
    os.chdir(folder)
    groups = {one["name"]: _datasets(one, settings["range"]) for one in settings["datasets"]}
    usual_key = os.environ.get("OPENAI_API_KEY") or "EMPTY"
    results = []
    for model, config in [(model, _model(model)) for model in settings["models"]]:
        # OpenCompass saves its config, so the key and the address go round it.
        key = model.get("key", "ENV")
        keys = [usual_key if key == "ENV" else key] if isinstance(key, str) else key
        os.environ["OPENAI_API_KEY"] = ",".join(keys)
        url = model.get("openai_api_base", "").rstrip("/")
        os.environ[_URL_VARIABLE] = url.removesuffix("/completions").removesuffix("/chat")
        _run(config, [dataset for group in groups.values() for dataset in group])
        for name, group in groups.items():
            result = _result(name, group, model["abbr"])
            if len(settings["models"]) > 1:
                result.update(benchmark=f"{name}@{model['abbr']}", model=model["abbr"])
            results.append(result)
    return results


def _model(given: Json) -> Json:
    model = {**given, "key": "ENV"} if "key" in given else dict(given)
    if "type" in model:
        return model
    del model["openai_api_base"]
    known = {*inspect.signature(OpenAISDK).parameters, *_NOT_FOR_THE_CLASS}
    if extra := model.keys() - known:
        raise InputError(f"eval_config.models: {unknown('key', min(extra), known)}")
    if model.get("mode", "none") != "none" and not model.get("tokenizer_path"):
        raise InputError("eval_config.models: `mode` cuts prompts, so it needs a tokenizer_path.")
    template = model.pop("meta_template", None)
    if isinstance(template, str) and not template.startswith("default-api-meta-template"):
        raise InputError("eval_config.models: write meta_template out as a mapping, or omit it.")
    if model.get("is_chat", True):
        model["meta_template"] = template if isinstance(template, dict) else _CHAT_ROLES
    elif template:
        raise InputError("eval_config.models: a meta_template needs is_chat. Drop one.")
    return {"type": BenchEndpoint.__name__, "query_per_second": 100, **model}


def _datasets(given: Json, test_range: str | None) -> list[Json]:
    if "custom" in given:
        datasets = [make_custom_dataset_config(given["custom"])]
    else:
        files = {file.stem: file for file in sorted(_CONFIGS.glob("dataset*/**/*.py"))}
        file = files.get(given["name"]) or files.get(f"{given['name']}_gen")
        if not file:
            raise InputError(f"eval_config.datasets: {unknown('dataset', given['name'], files)}")
        config = Config.fromfile(str(file))
        datasets = [one for key in config if key.endswith("_datasets") for one in config[key]]
    for dataset in datasets:
        reader = dataset.get("reader_cfg", {})  # Several may share one, so it is not changed.
        if test_range:
            chained = (reader.get("test_range") or "") + test_range
            dataset["reader_cfg"] = {**reader, "test_range": chained}
    return list({dataset_abbr_from_cfg(dataset): dataset for dataset in datasets}.values())


def _run(model: Json, datasets: list[Json]) -> None:
    Config({"models": [model], "datasets": datasets}).dump("config.py")
    # --debug keeps the work in this process, where a failure raises and its log is seen.
    sys.argv = ["opencompass", "config.py", "--debug", "--work-dir", ".", "--reuse", str(_OUTPUT)]
    main()


def _result(name: str, datasets: list[Json], model: str) -> Json:
    subsets = {abbr: _totals(abbr, model) for abbr in map(dataset_abbr_from_cfg, datasets)}
    if not subsets:
        raise BenchError(f"Its config {name} holds no dataset.")
    first, *others = subsets.values()
    if not others:
        return {"benchmark": name, **first}
    shared = [key for key in first["metrics"] if all(key in one["metrics"] for one in others)]
    if not shared:
        mains = [next(iter(one["metrics"].values())) for one in subsets.values()]
        metrics = {"naive_average": fmean(mains)}
    else:
        metrics = {key: fmean(one["metrics"][key] for one in subsets.values()) for key in shared}
    return {
        "benchmark": name,
        "metrics": metrics,
        "problems": sum(one["problems"] for one in subsets.values()),
        "subsets": subsets,
        "notes": ["`overall` is the unweighted mean of the subsets."],
    }


def _totals(dataset: str, model: str) -> Json:
    file = _OUTPUT / "results" / model / f"{dataset}.json"
    found: Json = (
        json.loads(file.read_bytes()) if file.exists() else {"error": "it wrote no result"}
    )
    metrics = {
        name: value
        for name, value in found.items()
        if type(value) in (int, float) and isfinite(value) and name not in METRIC_BLACKLIST
    }
    if "error" in found or not metrics:
        raise BenchError(f"It did not score {dataset}: {found.get('error', 'there is no metric')}.")
    main_ones = {name: metrics[name] for name in METRIC_WHITELIST if name in metrics}
    predictions = _OUTPUT / "predictions" / model / f"{dataset}.json"
    problems = len(json.loads(predictions.read_bytes())) if predictions.exists() else 0
    return {"metrics": {**main_ones, **metrics}, "problems": problems}
