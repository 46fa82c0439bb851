"""Each tracker through its own client, on local files, in the environment that has the clients."""

import json
import re
import subprocess

import pytest

from bench.report import trackers
from tests.support.endpoint import failure
from tests.support.service import peer
from tests.support.staged import scored, stage
from tests.support.study import checkpoint, write_suite

KEY = "sk-canary-of-a-tracker"
QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "WANDB_ERROR_REPORTING": "false",
    "WANDB_MODE": "offline",
}

FROM_MLFLOW = """
import json, mlflow
client = mlflow.MlflowClient()
runs = client.search_runs([client.get_experiment_by_name("study").experiment_id])
name = "general_qa/pass_at_1"
print(json.dumps({
    run.info.run_name: [
        [(m.step, m.value) for m in client.get_metric_history(run.info.run_id, name)],
        run.data.params["generation_config.temperature"], run.data.tags["step"], run.info.status,
    ] for run in runs
}))
"""
FROM_TENSORBOARD = """
import json
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray
events = EventAccumulator("outputs/suite/tensorboard/steps").Reload().Tensors("general_qa/pass@1")
print(json.dumps([(event.step, make_ndarray(event.tensor_proto).item()) for event in events]))
"""


@pytest.fixture
def study(bench, serve, monkeypatch):
    """Runs a suite, with the clients installed."""
    for name, value in {**QUIET, "OPENAI_API_KEY": KEY}.items():
        monkeypatch.setenv(name, value)
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(bench.folder / "wandb"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{bench.folder}/mlflow.db")
    write_suite(bench.folder, serve(checkpoint), (500, 100), ["general_qa"])
    bench.command = (peer("python"), "-m", "bench")
    return lambda *options: bench("run", "--config", "suite.json", "--json", *options)


def read(bench, script):
    return json.loads(subprocess.check_output([peer("python"), "-c", script], cwd=bench.folder))


def score(run):
    return run["results"][0]["metrics"]["pass@1"]["value"]


@pytest.mark.slow
def test_scores_reach_each_tracker_once(bench, study):
    done = study("--report-to", "mlflow:study,tensorboard", "--report-to", "wandb:study")
    assert "did not reach" not in done.stderr
    best, first = map(score, done.json["runs"])
    bench("export", "suite.json", "--report-to", "mlflow:study", "--report-to", "tensorboard")

    assert read(bench, FROM_MLFLOW) == {
        "ckpt-500": [[[500, best]], "0.0", "500", "FINISHED"],
        "ckpt-100": [[[100, first]], "0.0", "100", "FINISHED"],
    }
    assert read(bench, FROM_TENSORBOARD) == [[100, pytest.approx(first)], [500, best]]
    logs = [file.read_bytes() for file in sorted(bench.folder.glob("wandb/offline-run-*/*.wandb"))]
    assert len(logs) == 2
    for log, name, value in zip(logs, (b"ckpt-500", b"ckpt-100"), (best, first), strict=True):
        assert name in log
        logged = re.search(rb"(?s)general_qa/pass@1\x82\x01.([\d.]+)", log)[1]
        assert float(logged) == pytest.approx(value)
    written = (file for file in bench.folder.rglob("*") if file.is_file())
    assert not [file for file in written if KEY.encode() in file.read_bytes()]


@pytest.mark.slow
def test_a_tracker_that_fails_costs_the_run_nothing(bench, study, serve, monkeypatch):
    server = serve(lambda call: failure(403, "no"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url.replace("//", "//me:hunter22@"))
    (bench.folder / "file").write_text("")
    done = study("--model", "ckpt-500", "--report-to", "mlflow,tensorboard:file/logs")
    assert done.json["runs"][0]["status"] == "complete"
    assert "did not reach mlflow" in done.stderr
    assert "bench export outputs/suite/ckpt-500 --report-to tensorboard:file/logs" in done.stderr
    assert "hunter22" not in done.stderr
    bench("export", "suite.json", "--report-to", "tensorboard:file/logs", code=1)


def test_a_client_that_hangs_or_is_missing_is_only_a_warning(tmp_path, monkeypatch, capsys):
    (tmp_path / "hangs.py").write_text("import time; time.sleep(60)")
    monkeypatch.setattr(trackers, "_CLIENTS", tmp_path / "hangs.py")
    monkeypatch.setattr(trackers, "_SECONDS_FOR_A_RUN", 0.2)
    monkeypatch.setattr(trackers, "_is_installed", lambda name: name == "wandb")
    assert stage(tmp_path / "run", scored("1"), report_to="wandb,mlflow").status == "complete"
    said = capsys.readouterr().err
    assert "did not reach wandb: its client did not finish" in said
    assert "pip install 'bench-eval[mlflow]'" in said


def test_an_unknown_tracker_is_refused_before_the_run(bench):
    assert "Did you mean 'wandb'" in bench("run", "humaneval", "--report-to", "wand", code=2).stderr
    assert not (bench.folder / "outputs").exists()
