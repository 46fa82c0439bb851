import gc
import weakref
from copy import deepcopy
from pathlib import Path

import pytest

from bench import run_task
from bench.core.records import Step, Usage
from bench.store import queries
from bench.store.writer import RunWriter
from tests.support.stored import (
    PROMPT,
    checkpoint,
    failure,
    only_state,
    reply,
    said,
    sample,
    sql,
)

STEP = Step(Usage(7, 3), 1.5, "tool_calls", {"signature": "nul \0, lone \ud800"})
MESSAGES = "SELECT try_number, position, json_extract(body, '$.content') FROM message ORDER BY 1, 2"


def texts(run):
    return [message.text for message in only_state(run).messages[len(PROMPT) :]]


def test_steps_come_back_and_the_prompt_is_not_stored_again(run):
    messages = [said("a", STEP), said("b", Step(), "tool"), said("c")]
    run.save([checkpoint(*messages[:1])], [])
    assert (texts(run), only_state(run).completed) == (["a"], False)
    run.save([reply(*messages)], [])
    [(_, state)] = run.states("b", "default", sample())
    for read in (state, only_state(run)):
        assert read.messages == [*sample().input, *messages]
        assert [message.step for message in read.messages] == [None, None, STEP, Step(), None]
    assert sql(run, MESSAGES) == [(0, 2, "a"), (0, 3, "b"), (0, 4, "c")]


@pytest.mark.parametrize("after_a_checkpoint", [False, True])
def test_one_turn_is_one_row_with_its_step(run, after_a_checkpoint):
    message = said("a", STEP)
    run.save([checkpoint(message)] * after_a_checkpoint + [reply(message)], [])
    state = only_state(run)
    assert state.output.message.step == state.messages[-1].step == STEP
    assert sql(run, MESSAGES) == sql(run, "SELECT * FROM earlier_reply") == []


@pytest.mark.parametrize("prompt", [[], PROMPT[:1], PROMPT[::-1]])
def test_a_transcript_need_not_begin_with_the_prompt(run, prompt):
    first = said("a")
    final = reply(first, said("b"), prompt=prompt)
    run.save([checkpoint(first, prompt=prompt), final], [])
    assert only_state(run).messages == final.state.messages


@pytest.mark.parametrize("position", range(4))
def test_the_final_save_stores_what_was_edited_in_place(run, position):
    entry = checkpoint(said("a"), said("b"))
    state = entry.state
    state.messages[:2] = state.sample.input  # As in a session, where they are the same objects.
    run.save([entry], [])
    state.messages[position].content = "edited"
    state.completed = True
    run.save([entry], [])
    assert only_state(run).messages == state.messages
    assert sql(run, "SELECT try_number FROM reply") == [(0,)]


def test_copies_of_the_messages_continue_the_same_try(run):
    first = said("a", STEP)
    run.save([checkpoint(first)], [])
    run.save([checkpoint(deepcopy(first), said("b"))], [])
    assert sql(run, MESSAGES) == [(0, 2, "a"), (0, 3, "b")]


@pytest.mark.parametrize("in_one_batch", [False, True])
@pytest.mark.parametrize(
    "again",
    [
        [said("a")],
        [said("x"), said("b")],
        [said("x"), said("b"), said("c")],
        [said("a", Step(seconds=2)), said("b")],
    ],
    ids=["shorter", "different", "longer", "same words"],
)
def test_a_transcript_that_does_not_continue_is_a_new_try(run, again, in_one_batch):
    lost = checkpoint(said("a", STEP), said("b"), tokens=40, artifacts={"old": b"1"})
    entries = [lost, checkpoint(*again), reply(*again, said("end"), tokens=2)]
    for batch in [entries] if in_one_batch else [[entry] for entry in entries]:
        run.save(batch, [])
    assert texts(run) == [*(message.text for message in again), "end"]
    assert (only_state(run).artifacts, run.result().usage) == ({}, Usage(2, 2))
    assert sql(run, MESSAGES)[:3] == [(0, 2, "a"), (0, 3, "b"), (1, 2, again[0].text)]
    kept = """
        SELECT try_number, input_tokens, content FROM earlier_reply
        JOIN artifact ON sha256 = json_extract(artifacts, '$.old')"""
    assert sql(run, kept) == [(0, 40, b"1")]


@pytest.mark.parametrize(
    ("entry", "seen"),
    [(reply(said("x")), "x"), (checkpoint(said("a"), said("x")), "x"), (failure(), None)],
)
def test_a_resume_begins_a_new_try(run, entry, seen):
    run.save([checkpoint(said("a"))], [])
    run.close()
    with RunWriter(run.folder) as resumed:
        resumed.use_grading("b", 1, {}, "1", None)
        resumed.save([entry, reply(said("other"), repeat=1)], [])
        states = [attempt.state for attempt in resumed.attempts("b")]
    assert [state and state.output.completion for state in states] == [seen, "other"]
    assert sql(run, "SELECT repeat, try_number FROM reply ORDER BY 1") == [(0, 1), (1, 0)]
    assert sql(run, "SELECT try_number, text FROM earlier_reply") == [(0, "a")]


def test_a_failure_keeps_its_checkpoint_and_a_finished_reply_is_never_replaced(run):
    run.save([checkpoint(said("a"), said("b")), failure()], [])
    [attempt] = run.attempts("b")
    assert (attempt.score.outcome, texts(run)) == ("error", ["a", "b"])
    run.save([reply(said("kept"))], [])
    for late in (reply(said("x")), checkpoint(said("x"), said("y")), failure()):
        run.save([late], [])
    [attempt] = run.attempts("b")
    assert (attempt.score, texts(run)) == (None, ["kept"])


def test_a_checkpoint_that_was_rolled_back_leaves_no_gap(run):
    messages = [said("a"), said("b"), said("c")]
    run.save([checkpoint(*messages[:1])], [])

    def fail_after_a_step():
        with run.transaction():
            run.save([checkpoint(*messages[:2])], [])
            raise LookupError

    with pytest.raises(LookupError):
        fail_after_a_step()
    run.save([checkpoint(*messages)], [])
    assert texts(run) == ["a", "b", "c"]


@pytest.mark.parametrize("fails", [False, True])
def test_the_writer_holds_nothing_of_an_attempt_that_has_ended(run, fails):
    message = said("a")
    run.save([checkpoint(message, said("b"))], [])
    run.save([failure() if fails else reply(message, said("b"))], [])
    held = weakref.ref(message)
    del message
    gc.collect()
    assert held() is None


def test_search_finds_the_transcript_of_the_current_try(run):
    run.save([checkpoint(said("abandoned"), said("b"))], [])
    run.save([reply(said('Say "Needle" 日本語'), said("end"))], [])
    words = ["needle", '"needle" 日本語', "be brief", "abandoned"]
    assert [queries.search(run, "b", word) for word in words] == [[1], [1], [1], []]


AGENT = """
def noise(number: int) -> str:
    "Gives a kilobyte of text."
    return f"{number:9} " * 100

def work(session):
    session.add_tools(noise)
    for number in range(STEPS):
        session.generate()
        session.call("noise", number=number)
"""


def bytes_written():
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["wchar"])


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux's count of writes")
def test_200_steps_write_at_most_15_times_the_bytes_of_20(tmp_path):
    (tmp_path / "one.jsonl").write_text('{"question": "Go.", "answer": "x"}\n')

    def written_by(steps):
        agent = tmp_path / f"agent_of_{steps}_steps.py"
        agent.write_text(AGENT.replace("STEPS", str(steps)))
        settings = {
            "model": "mock",
            "datasets": "general_qa",
            "dataset_args": {"general_qa": {"dataset_id": str(tmp_path / "one.jsonl")}},
            "agent": f"{agent}:work",
            "agent_config": {"max_steps": steps},
            "work_dir": tmp_path / str(steps),
        }
        before = bytes_written()
        result = run_task(settings)
        written = bytes_written() - before
        [predictions] = result.run_dir.glob("predictions/*/*.jsonl")
        assert predictions.read_text().count('"role":"tool"') == steps
        return written

    written_by(1)  # Imports may write files too.
    short, long = written_by(20), written_by(200)
    assert long <= 15 * short
