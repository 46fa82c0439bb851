import json

import pytest

from bench import BenchError, run_task
from tests.support.staged import command, command_json, stage
from tests.support.sums import attempts_of, number_in, right_answer, run_sums

IDS = ["x:Task/1", "x:Task/2", "y:Other/2", "y:Task/3"]


def chosen(result):
    return [attempt["problem_id"] for attempt in attempts_of(result)]


def choose(folder, problems, **settings):
    return stage(folder / "run", {name: ["correct"] for name in IDS}, problems=problems, **settings)


@pytest.mark.parametrize(
    ("problems", "places"),
    [
        ("y:Task/3, x:Task/1", [0, 3]),
        ("1,3,", [0, 3]),
        (3, [3]),
        (["x/x:Task/2", "X:TASK/2"], [1]),
    ],
)
def test_ids_choose_problems_and_the_run_says_so(tmp_path, problems, places):
    result = choose(tmp_path, problems)
    assert chosen(result) == [IDS[place] for place in places]
    assert result.selection == {"staged": {"problems": len(places), "of": 4}}
    assert f"a selection of {len(places)} of 4 problems" in result.to_json()["notes"][0]
    assert "staged (a selection)" in command("show", result.run_dir)
    assert "a selection" in command("runs", "--work-dir", tmp_path)
    assert "a selection" in result.report_file.read_text()
    [row] = command_json("table", result.run_dir)["runs"]
    assert row["scores"]["staged"]["caveat"] == "a selection of the problems"


def test_choosing_every_problem_is_no_selection(tmp_path):
    assert choose(tmp_path, IDS).selection == {}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ids.txt", "\ufeff# failed, twice\r\nx:Task/1  # hard\r\n\r\n  y:Task/3  \r\n"),
        ("ids", '"x:Task/1", 3'),
        ("ids.json", '["x:Task/1", 3]'),
        ("ids.csv", "x:Task/1\ny:Task/3\n"),
        ("ids.csv", "Task ID;note\nx:Task/1;hard\ny:Task/3;\n"),
        ("ids.csv", "id,note\n1.0,hard\n3.0,\n"),
        ("ids.jsonl", '{"instance_id": "x:Task/1"}\n{"instance_id": "y:Task/3"}\n'),
    ],
)
def test_a_file_lists_them_and_is_not_needed_again(tmp_path, name, text):
    (tmp_path / name).write_text(text, newline="")
    result = choose(tmp_path, tmp_path / name)
    (tmp_path / name).unlink()
    assert chosen(run_task({"use_cache": result.run_dir, "k": 1})) == [IDS[0], IDS[3]]


@pytest.mark.parametrize(
    ("problems", "words"),
    [
        ("x:Tosk/1", "no problem 'x:Tosk/1' in staged. Did you mean 'x:Task/1'"),
        ("2", "could be x:Task/2 or y:Other/2"),
        ("absent.txt", "There is no file absent.txt"),
        (" , ", "at least 1 item"),
        ("empty.txt", "empty.txt lists no problem"),
        ("wrong.txt", "wrong.txt, line 2: There is no problem 'nine'"),
    ],
)
def test_a_choice_that_means_nothing_is_refused(tmp_path, monkeypatch, problems, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.txt").write_text("# none\n")
    (tmp_path / "wrong.txt").write_text("1\nnine\n")
    with pytest.raises(BenchError, match=words):
        choose(tmp_path, problems)


def test_a_resume_adds_to_a_selection_and_another_benchmark_is_whole(serve, tmp_path):
    endpoint = serve(right_answer)
    first = run_sums(endpoint, tmp_path, limit=None, problems="7,9")
    again = {"use_cache": first.run_dir}
    assert chosen(run_task({**again, "problems": "3,7"})) == ["3", "7", "9"]
    last = run_task({**again, "datasets": "more_sums"})
    assert last.selection == {"sums": {"problems": 3, "of": 40}}
    assert len(endpoint.calls) == 3 + 40


def test_problems_are_chosen_by_their_outcome_in_an_earlier_run(serve, tmp_path):
    def script(call):
        is_wrong = call.body["model"] == "scripted" and number_in(call) in (2, 4)
        return "0" if is_wrong else right_answer(call)

    endpoint = serve(script)
    args = {"more_sums": {"limit": 2}}
    both = {"datasets": ["sums", "more_sums"], "limit": 5, "dataset_args": args}
    first = run_sums(endpoint, tmp_path, **both, tags={"step": 1})
    place = {"work_dir": tmp_path, "problems_from": first.run_id}

    again = run_task({**place, "outcome": "wrong,timeout", "repeats": 2})
    assert (again.model, list(again.reports), chosen(again)) == ("scripted", ["sums"], [*"2244"])
    origin = {"run": first.run_id, "outcomes": ["wrong", "timeout"]}
    assert run_task({"use_cache": again.run_dir, "repeats": 3}).selection == {
        "sums": {"problems": 2, "of": 40, **origin}
    }
    other = run_task({**place, "outcome": "wrong", "model": "strong", "api_url": endpoint.url})
    assert (other.model, other.tags, other.reports["sums"].score) == ("strong", {}, 1)
    with pytest.raises(BenchError, match="no attempt that ended as truncated"):
        run_task({**place, "outcome": "truncated"})

    listing = tmp_path / "wrong.jsonl"
    listing.write_text(command("export", first.run_dir, "--outcome", "wrong"))
    assert json.loads(listing.read_text().splitlines()[0])["benchmark"] == "sums"
    assert chosen(run_sums(endpoint, tmp_path, limit=None, problems=listing)) == ["2", "4"]
    with pytest.raises(BenchError, match="of sums, whose numbers mean nothing in more_sums"):
        run_sums(endpoint, tmp_path, datasets="more_sums", problems=listing)


def test_rows_for_a_subset_that_is_not_run_choose_nothing(tmp_path):
    (tmp_path / "ids.csv").write_text("subset,problem_id\ndefault,1\nother,2\n")
    result = stage(tmp_path / "run", {"1": ["a"], "2": ["b"]}, problems=tmp_path / "ids.csv")
    assert chosen(result) == ["1"]
