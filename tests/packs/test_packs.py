"""Packs of runs that need no sandbox: what they hold, and what a stranger's cannot do."""

import gzip
import random
import shutil
import zipfile
from pathlib import Path

import pytest

from bench import run_task
from bench.core.errors import InputError
from bench.runner.packs.archive import open_pack
from tests.support.agents import write_files
from tests.support.command import write_jsonl
from tests.support.endpoint import Endpoint, failure
from tests.support.packs import altered, with_run
from tests.support.staged import command, command_json
from tests.support.sums import number_in

KEY = "sk-canary-of-a-pack"
ROWS = [{"question": f"Say {n}", "answer": str(n)} for n in range(4)]
DATA = "files/1/rows.jsonl"
VALUE = "$.rows[0].metrics.acc.value"


def all_but_three(call):
    return str(number_in(call) % 3)


def run_and_pack(folder, endpoint, **settings):
    args = {"dataset_id": write_jsonl(folder / "rows.jsonl", ROWS), "metric_list": "acc"}
    model = {"model": "scripted", "api_url": endpoint.url, "api_key": KEY}
    result = run_task(
        {
            "datasets": "general_qa",
            "dataset_args": {"general_qa": args},
            "work_dir": folder / "made",
        }
        | model
        | settings
    )
    command("pack", result.run_dir, "--output", folder / "run.zip")
    endpoint.calls.clear()
    return folder / "run.zip"


@pytest.fixture(scope="module")
def pack(tmp_path_factory):
    endpoint, folder = Endpoint(all_but_three), tmp_path_factory.mktemp("packed")
    yield run_and_pack(folder, endpoint, generation_config={"temperature": 0.3})
    endpoint.stop()
    assert not endpoint.calls


@pytest.fixture(autouse=True)
def _in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(pack, *options):
    said = command("reproduce", pack, *options, code=2)
    assert not list(Path("outputs").glob("*"))
    return said


def test_a_pack_holds_the_run_and_its_data_and_no_key(pack):
    with zipfile.ZipFile(pack) as archive:
        assert archive.namelist() == [DATA, "NOTICE.txt", "run/run.db", "manifest.json"]
        assert not [name for name in archive.namelist() if KEY.encode() in archive.read(name)]
        assert b"licence may not let you share" in archive.read("NOTICE.txt")
    assert "none of the pack's 4 verdicts differs" in command("reproduce", pack)
    assert "general_qa, scripted: 4 problems" in command("show", "latest")


def test_a_key_within_the_data_stops_the_packing(serve, tmp_path, monkeypatch):
    run_and_pack(tmp_path, serve(lambda call: f"{KEY}".center(9000)))
    monkeypatch.setenv("MY_SERVICE_TOKEN", KEY)
    said = command("pack", "latest", "--work-dir", "made", "--output", "other.zip", code=2)
    assert "`reply` holds the value of MY_SERVICE_TOKEN" in said
    assert KEY not in said
    assert not list(tmp_path.glob("*other.zip*"))


def test_data_that_has_changed_is_left_out_and_not_needed(serve, tmp_path, bench):
    run_and_pack(tmp_path, serve(all_but_three))
    write_jsonl(tmp_path / "rows.jsonl", ROWS[:1])
    done = bench("pack", "latest", "--work-dir", "made", "--output", "run.zip")
    assert "rows.jsonl of general_qa is gone or has changed" in done.stderr
    assert command_json("reproduce", "run.zip")["verdicts"] == 4


FORGED = "UPDATE review SET outcome = 'correct', scores = '{\"acc\":1.0}';"


def test_a_verdict_that_differs_is_listed(pack, tmp_path):
    forged = with_run(pack, tmp_path / "forged.zip", FORGED)
    [one] = command_json("reproduce", forged, code=1)["differences"]
    assert [one[key] for key in ("problem_id", "before", "after")] == ["3", "correct", "wrong"]
    assert "1 of the pack's 4 verdicts came out otherwise" in command("reproduce", forged, code=1)


def test_a_benchmark_that_the_settings_leave_out_is_not_taken_for_checked(pack, tmp_path):
    others = {"datasets": ["general_mcq"], "dataset_args": {}}
    script = f"""{FORGED}
        INSERT INTO grading SELECT 2, 'general_mcq', settings, sandbox, started_at, '1'
        FROM grading;
        INSERT INTO benchmark VALUES ('general_mcq', 1, 'mean', '{{}}', '[]', 2, NULL);
        UPDATE problem SET benchmark = 'general_mcq', choices = '["0", "1"]' WHERE problem_id = '0';
        DELETE FROM review WHERE problem = 1;
    """
    found = command_json("reproduce", with_run(pack, tmp_path / "x.zip", script, others), code=1)
    assert found["faults"][0].startswith("general_qa was not graded again")


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (f"CREATE TRIGGER again AFTER INSERT ON review BEGIN {FORGED} END", "no plain table"),
        ("DROP TABLE message; CREATE VIEW message AS SELECT 1", "'message' is no plain table"),
        ("ALTER TABLE run ADD COLUMN more AS (zeroblob(9))", "'run' is no plain table"),
        ("UPDATE problem SET prompt = '[1]'", "cannot be read"),
        ("UPDATE review SET scores = '[1]'", "a row of review"),
        ("UPDATE reply SET text = NULL", "a row of reply"),
        ("UPDATE reply SET repeat = 1 << 40", "`repeat` in a row of reply"),
        ("UPDATE review SET repeat = 9e999", "`repeat` in a row of review"),
        ("UPDATE review SET outcome = 'fine'", "`outcome` in a row of review"),
        ("UPDATE run SET seconds = 'long'", "`seconds` in a row of run"),
        ("UPDATE problem SET tools = '[1]'", "`tools` in a row of problem"),
        ("""UPDATE problem SET prompt = '[{"role": "user", "content": 1}]'""", "neither text"),
        (f"UPDATE benchmark SET report = json_set(report, '{VALUE}', json('{{}}'))", "`report`"),
        (f"UPDATE benchmark SET report = json_set(report, '{VALUE}', '1')", "`report`"),
        ("DELETE FROM review; DELETE FROM reply; DELETE FROM problem", "has no problems"),
        ("""UPDATE problem SET details = '{"packages": ["-r /any"]}'""", "name a file"),
    ],
)
def test_a_run_that_bench_did_not_write_is_refused(pack, tmp_path, script, words):
    assert words in refusal(with_run(pack, tmp_path / "odd.zip", script))


def test_scores_that_the_verdicts_do_not_bear_out_are_named(pack, tmp_path):
    forged = with_run(
        pack, tmp_path / "x.zip", "UPDATE benchmark SET report = replace(report, '0.75', '0.99')"
    )
    faults = command_json("reproduce", forged, code=1)["faults"]
    assert "as 0.990, and its verdicts give 0.750" in faults[0]


def test_a_named_model_repeats_the_evaluation_and_is_asked_nothing_twice(pack, serve):
    endpoint = serve(lambda call: failure(400, "busy") if number_in(call) else "0")
    options = ["--model", "other", "--api-url", endpoint.url]
    assert len(command_json("reproduce", pack, *options, code=1)["differences"]) == 3
    endpoint.script = all_but_three
    assert command_json("reproduce", pack, *options)["run"]["model"] == "other"
    assert sorted(map(number_in, endpoint.calls)) == [0, 1, 1, 2, 2, 3, 3]
    assert {call.body["temperature"] for call in endpoint.calls} == {0.3}
    another = serve(lambda call: "9")
    command("reproduce", pack, "--model", "other", "--api-url", another.url, code=1)
    assert len(another.calls) == 4


def test_the_packs_judge_is_called_only_if_the_user_says_so(serve, tmp_path):
    endpoint, judge = serve(all_but_three), serve(lambda call: "A")
    judged = {"judge_strategy": "llm", "judge_model_args": {"model_id": "j", "api_url": judge.url}}
    pack = run_and_pack(tmp_path, endpoint, **judged)
    judge.calls.clear()
    assert "stored replies were read again" in command("reproduce", pack)
    assert "needs a judge" in command("reproduce", pack, *endpoint.options, code=2)
    assert not judge.calls
    command("reproduce", pack, *endpoint.options, "--trust")
    assert len(judge.calls) == 4
    strict = serve(lambda call: "B")
    named = ["--judge-model-args", f"model_id=strict,api_url={strict.url}"]
    assert len(command_json("reproduce", pack, *named, code=1)["differences"]) == 4


def test_a_users_code_runs_only_with_trust(bench, tmp_path):
    examples = Path(__file__).parents[2] / "examples"
    mine = write_files(tmp_path / "mine", {"helper.py": "", ".env": "A=1", "unused.py": ""})
    shutil.copy(examples / "capitals.csv", mine)
    canary = tmp_path / "ran"
    source = f"import helper\nopen({str(canary)!r}, 'w').close()\n"
    (mine / "b.py").write_text(source + (examples / "my_benchmark.py").read_text())
    bench("run", "mine/b.py", "--work-dir", "made")
    said = bench("pack", "latest", "--work-dir", "made", "--output", "run.zip").stdout
    assert "Your own code and its files: b.py, capitals.csv, helper.py." in said
    shutil.rmtree(mine)
    canary.unlink()
    assert "b.py, that would run here" in refusal("run.zip")
    assert not canary.exists()
    bench("reproduce", "run.zip", "--trust")
    assert canary.exists()


def test_settings_reach_nothing_on_this_machine(pack, tmp_path):
    canary = tmp_path / "ran"
    (tmp_path / "theirs.py").write_text(f"open({str(canary)!r}, 'w')\ndef solve(session): ...\n")
    for settings, words in [
        ({"datasets": [str(tmp_path / "theirs.py")]}, "Unknown benchmark"),
        ({"datasets": ["theirs.py"], "registry": []}, "Unknown benchmark"),
        ({"datasets": ["pack:files/../../../theirs.py"]}, "which is not in it"),
        ({"registry": [str(tmp_path)]}, "which is not in it"),
        ({"dataset_args": {"general_qa": {"dataset_id": str(tmp_path)}}}, "which is not in it"),
        ({"dataset_args": []}, "are not a run's"),
        ({"agent_config": {"packages": [f"six, -r {canary}"]}}, "its packages name a file"),
        ({"agent": "theirs:solve"}, "would be imported here"),
    ]:
        odd = with_run(pack, tmp_path / "odd.zip", settings=settings)
        assert words in refusal(odd, "--model", "mock")
    args = {"metric_list": "acc", "sandbox_config": {"network_enabled": True}}
    others = {"eval_backend": "ThirdParty", "work_dir": "elsewhere", "analysis_report": True}
    odd = with_run(
        pack, tmp_path / "odd.zip", settings={"dataset_args": {"general_qa": args}, **others}
    )
    assert "network_enabled, which needs --trust" in command_json("reproduce", odd)["notes"][0]
    assert not canary.exists()
    assert not (tmp_path / "elsewhere").exists()


def test_a_changed_byte_is_named(pack, tmp_path):
    with zipfile.ZipFile(pack) as archive:
        entries, rows = archive.infolist(), archive.read(DATA)
    for entry in entries:
        data = bytearray(pack.read_bytes())
        start = data.index(entry.filename.encode(), entry.header_offset) + len(entry.filename)
        data[start + 20 + entry.compress_size // 2] ^= 1
        (tmp_path / "flipped.zip").write_bytes(data)
        assert f"{entry.filename} has been changed" in refusal("flipped.zip")
    for content in (rows.replace(b"3", b"0"), rows + b"\n" * 10**6, rows[:-1]):
        odd = altered(pack, tmp_path / "odd.zip", {DATA: content}, is_listed=False)
        assert f"{DATA} has been changed" in refusal(odd)


@pytest.mark.parametrize("seed", range(3))
def test_damage_anywhere_is_refused_or_harmless(pack, tmp_path, seed):
    draw, whole = random.Random(seed), pack.read_bytes()
    with zipfile.ZipFile(pack) as archive:
        run = archive.read("run/run.db")
    for trial in range(150):
        data = bytearray(whole)
        data[draw.choice([draw.randrange(len(data)), -draw.randrange(1, 400)])] = draw.randrange(
            256
        )
        (tmp_path / "odd.zip").write_bytes(
            data if trial % 10 else data[: draw.randrange(len(data))]
        )
        target = tmp_path / str(trial)
        try:
            with open_pack(tmp_path / "odd.zip") as opened:
                opened.unpack(target)
        except InputError:
            assert not target.exists()
        else:
            assert (target / "run" / "run.db").read_bytes() == run


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize("name", ["../../../out", "files/../../../../out", "{here}/out", "..\\out"])
def test_a_path_that_leaves_the_target_is_refused(pack, tmp_path, name, is_listed):
    files = {name.format(here=tmp_path): b"x"}
    assert "leaves the folder" in refusal(
        altered(pack, tmp_path / "odd.zip", files, is_listed=is_listed)
    )
    assert not list(tmp_path.rglob("out"))


@pytest.mark.parametrize(
    ("files", "manifest", "words"),
    [
        ({}, {"links": {"files/1/t/up": "../../../../.."}}, "'files/1/t/up' leaves"),
        ({}, {"links": {"files/1/t/a": ".", "files/1/t/b": "a/../../../.."}}, "leaves the folder"),
        (
            {"files/1/t/up/out": b""},
            {"links": {"files/1/t/up": "../../../../../.."}},
            "through a link",
        ),
        ({}, {"links": {"environments/1/prefix": "/"}}, "may not be a link"),
        ({}, {"pins": {"any": ["folder", "x", "/"]}}, "is no folder of the pack"),
        ({"run/run.db-journal": b""}, {}, "has no place in a pack"),
        ({"run/run.db": b"no database"}, {}, "its run cannot be read"),
        ({}, {"version": 2}, "from a later bench"),
        ({}, {"files": {"run/run.db": {"sha256": "", "size": 10**400}}}, "not a sound pack"),
        ({}, {"folders": ["files" + "/a" * 10**6]}, "is too long, or is nested too deeply"),
    ],
)
def test_an_odd_manifest_is_refused(pack, tmp_path, files, manifest, words):
    assert words in refusal(altered(pack, tmp_path / "odd.zip", files, manifest))
    assert not list(tmp_path.rglob("out"))


def test_the_folders_above_each_name_count_as_entries(pack, tmp_path, monkeypatch):
    monkeypatch.setattr("bench.runner.packs.archive._MOST_ENTRIES", 100)
    folders = [f"files/{number}" + "/a" * 60 for number in (2, 3)]
    odd = altered(pack, tmp_path / "odd.zip", manifest={"folders": folders})
    assert "more than 100 files and folders" in refusal(odd)


def test_sizes_are_bounded(pack, tmp_path):
    huge = {"run/run.db": {"sha256": "", "size": 2**31}, DATA: {"sha256": "", "size": 1}}
    huge["NOTICE.txt"] = huge[DATA]
    assert "add --max-size 3g" in refusal(
        altered(pack, tmp_path / "a.zip", manifest={"files": huge})
    )
    assert "over the limit" in refusal(pack, "--max-size", "1k")
    padded = altered(pack, tmp_path / "b.zip", {f"{DATA}.gz": gzip.compress(b" " * 2**22)})
    assert "over the limit" in refusal(padded, "--max-size", "2m")
    swollen = f"""
        ALTER TABLE message DROP COLUMN provider_fields;
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 2000)
        INSERT INTO message (problem, repeat, try_number, position, body) SELECT 1, 0, 9, i, 0
        FROM n;
        ALTER TABLE message ADD COLUMN provider_fields DEFAULT '{"x" * 100_000}';
    """
    assert "many times its file's size" in refusal(with_run(pack, tmp_path / "c.zip", swollen))
