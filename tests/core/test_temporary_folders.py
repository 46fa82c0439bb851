import subprocess
import sys
import tempfile
from pathlib import Path

from bench import run_task
from bench.paths import temporary_folder

MAKES_ONE_AND_DIES = """
import os
from bench.paths import temporary_folder
folder = temporary_folder()
open(f"{folder.name}/file", "w").close()
print(folder.name, flush=True)
os._exit(0)
"""


def test_a_run_removes_only_the_folders_of_processes_that_have_ended(tmp_path, monkeypatch):
    for name in ("tmp", "mine"):
        (tmp_path / name).mkdir()
    (canary := tmp_path / "mine" / "canary").touch()
    (tmp_path / "q.csv").write_text("question,answer\n1 + 1?,2\n")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    left = Path(
        subprocess.check_output([sys.executable, "-c", MAKES_ONE_AND_DIES], text=True).strip()
    )
    (link := Path(f"{left}-link")).symlink_to(canary.parent)
    _, _, pid, _ = left.name.split("-")
    (of_another_machine := left.with_name(f"bench-00000000-{pid}-a")).mkdir()

    with temporary_folder() as live:
        options = {"general_qa": {"dataset_id": str(tmp_path / "q.csv")}}
        run_task({"datasets": "general_qa", "dataset_args": options, "work_dir": tmp_path})
        assert set(left.parent.iterdir()) == {Path(live), link, of_another_machine}
    assert canary.exists()
