"""The same ARC and HellaSwag problems for lm-eval and for bench. lm-eval uses its own prompts."""

import json
import os
import subprocess
from itertools import islice
from pathlib import Path

from perf._timing import BENCH, SHARED_DATA

MODEL = "openai-community/gpt2"
PROBLEMS = 200
PYTHON = os.environ.get("BENCH_LM_EVAL_PYTHON", "")
"""Of a virtual environment that has `lm-eval[hf]`."""

_TASKS = {
    "arc": ("arc/arc_challenge.yaml", "arc/ARC-Challenge-Test.jsonl"),
    "hellaswag": ("hellaswag/hellaswag.yaml", "hellaswag/hellaswag_val.jsonl"),
}


def prepare(folder: Path) -> None:
    """Write lm-eval's tasks, each its own one with a local file in place of the hub's dataset."""
    where = (
        "import importlib.util as u; print(u.find_spec('lm_eval').submodule_search_locations[0])"
    )
    package = Path(subprocess.check_output([PYTHON, "-c", where], text=True).strip())
    for name, (config, data) in _TASKS.items():
        with (SHARED_DATA / "datasets" / data).open() as lines:
            rows = [json.loads(line) for line in islice(lines, PROBLEMS)]
        if name == "arc":
            for row in rows:
                choices = row["question"]["choices"]
                row["choices"] = {key: [one[key] for one in choices] for key in ("text", "label")}
                row["question"] = row["question"]["stem"]
        file = folder / f"{name}.jsonl"
        file.write_text("".join(json.dumps(row) + "\n" for row in rows))
        task = {
            "include": str(package / "tasks" / config),
            "task": f"own_{name}",
            "tag": [],
            "dataset_path": "json",
            "dataset_name": None,
            "dataset_kwargs": {"data_files": {"test": str(file)}, "cache_dir": str(folder / "hf")},
            "training_split": None,
            "validation_split": None,
            "test_split": "test",
        }
        (folder / f"{name}.yaml").write_text(json.dumps(task))


def lm_eval_command(folder: Path, batch_size: int, limit: int = PROBLEMS) -> list[str]:
    return [
        *("env", "HF_HUB_OFFLINE=1", "HF_DATASETS_OFFLINE=1", "HF_HUB_DISABLE_TELEMETRY=1"),
        *(PYTHON, "-m", "lm_eval", "--model", "hf", "--device", "cpu"),
        *("--model_args", f"pretrained={MODEL},dtype=float32", "--include_path", str(folder)),
        *("--tasks", ",".join(f"own_{name}" for name in _TASKS), "--limit", str(limit)),
        *(
            "--batch_size",
            str(batch_size),
            "--log_samples",
            "--output_path",
            str(folder / "theirs"),
        ),
    ]


def bench_command(*options: str, limit: int = PROBLEMS) -> list[str]:
    args = {name: {"sampling_method": "logprobs"} for name in _TASKS}
    return [
        *(BENCH, "run", *_TASKS, "--model", MODEL, "--limit", str(limit), "--json"),
        *("--model-args", "device_map=cpu", "--dataset-dir", str(SHARED_DATA / "datasets")),
        *("--dataset-args", json.dumps(args), *options),
    ]
