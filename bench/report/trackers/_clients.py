"""A script that hands scores to one tracker's client. Sending a run again makes no second one."""

import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

Run = dict[str, Any]

_PROJECT = "bench"
_MLFLOW_KEY = "bench.key"
_MLFLOW_BATCH = 100
_MLFLOW_LONGEST_VALUE = 500


def to_mlflow(run: Run, place: str) -> None:
    from mlflow import MlflowClient
    from mlflow.entities import Metric, Param, RunTag

    client = MlflowClient()
    name = place or os.environ.get("MLFLOW_EXPERIMENT_NAME") or _PROJECT
    found = client.get_experiment_by_name(name)
    experiment = found.experiment_id if found else client.create_experiment(name)
    earlier = client.search_runs([experiment], f"tags.`{_MLFLOW_KEY}` = '{run['key']}'")
    began = int(run["time"] * 1000)
    own = (
        earlier[0]
        if earlier
        else client.create_run(experiment, began, {_MLFLOW_KEY: run["key"]}, run["name"])
    )
    texts = {_for_mlflow(k): str(v)[:_MLFLOW_LONGEST_VALUE] for k, v in run["settings"].items()}
    tags = run["tags"] | {f"bench.{key}": value for key, value in run["about"].items()}
    values = {_for_mlflow(key): value for key, value in run["metrics"].items()}
    step, now = run["step"] or 0, int(time.time() * 1000)
    entries = {
        # It lets no parameter change, so a run that was extended keeps its first ones.
        "params": [Param(k, v) for k, v in texts.items() if k not in own.data.params],
        "tags": [RunTag(_for_mlflow(key), value) for key, value in tags.items()],
        "metrics": [
            Metric(k, v, now, step) for k, v in values.items() if own.data.metrics.get(k) != v
        ],
    }
    for kind, items in entries.items():
        for start in range(0, len(items), _MLFLOW_BATCH):
            client.log_batch(own.info.run_id, **{kind: items[start : start + _MLFLOW_BATCH]})
    client.set_terminated(own.info.run_id)


def _for_mlflow(name: str) -> str:
    """It takes few characters, and nothing that could be a relative path."""
    spelled = name.replace("@", "_at_").replace("^", "_hat_")
    parts = (re.sub(r"[^\w. -]|^\.|^$", "_", part) for part in spelled.split("/"))
    return "/".join(parts)[:250]


def to_tensorboard(run: Run, place: str) -> None:
    """A folder is one line in TensorBoard, so the checkpoints of a training share theirs."""
    from tensorboard.summary import Writer

    logs = Path(place).expanduser() if place else Path(run["folder"]).parent / "tensorboard"
    folder = logs / run["line"]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as draft:
        writer = Writer(draft)
        for name, value in run["metrics"].items():
            writer.add_scalar(name, value, run["step"] or 0, wall_time=run["time"])
        writer.close()
        [events] = Path(draft).iterdir()
        # TensorBoard reads files in the order of their names, and drops a step that goes back.
        name = f"events.out.tfevents.bench.{max(run['step'] or 0, 0):018d}.{run['key']}"
        for earlier in folder.glob(f"events.out.tfevents.bench.*.{run['key']}"):
            earlier.unlink()
        (folder / name).write_bytes(events.read_bytes())


def to_wandb(run: Run, place: str) -> None:
    import wandb

    entity, _, project = place.rpartition("/")
    quiet = wandb.Settings(
        console="off", disable_code=True, disable_git=True, silent=True, x_disable_stats=True,
        x_disable_meta=True, x_save_requirements=False,
    )  # fmt: skip
    with wandb.init(
        entity=entity or None,
        project=project or os.environ.get("WANDB_PROJECT") or _PROJECT,
        id=run["key"],
        resume="allow",
        name=run["name"],
        group=os.environ.get("WANDB_RUN_GROUP") or Path(run["folder"]).parent.name,
        job_type="eval",
        settings=quiet,
    ) as own:
        own.config.update(
            run["settings"] | run["about"] | {"tags": run["tags"]}, allow_val_change=True
        )
        if run["step"] is None:
            own.log(run["metrics"])
        else:
            own.define_metric("*", step_metric="step")
            own.log({**run["metrics"], "step": run["step"]})


def main(job_file: str, fault_file: str) -> None:
    job = json.loads(Path(job_file).read_bytes())
    send = {"mlflow": to_mlflow, "tensorboard": to_tensorboard, "wandb": to_wandb}[job["tracker"]]
    try:
        for run in job["runs"]:
            send(run, job["place"])
    except Exception as error:
        said = " ".join(f"{type(error).__name__}: {error}".split())
        Path(fault_file).write_text(re.sub(r"(?<=//)[^/ ]*@", "", said), "utf-8", "replace")
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
