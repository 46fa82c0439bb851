import gzip
import json
from collections import defaultdict

import pytest

from bench import BenchError, run_task
from bench.benchmarks.tau2_bench.domain import tools_of
from bench.benchmarks.tau2_bench.retail import Retail
from bench.core.records import ToolCall
from bench.runner.validation import validate
from bench.solvers.tools import Toolbox, ToolError
from tests.support.agents import calling, stored_attempts, tool_results
from tests.support.command import write_jsonl
from tests.support.endpoint import failure
from tests.support.shop import talk_in_shop

# The airline database in the shared data is tau-bench 1's, which has other values for these two.
UNLIKE_IN_THE_STAND_IN = [
    {"reservation_id": "Z7GOZK"},
    {"flight_number": "HAT018", "date": "2024-05-11"},
]


def read(path):
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        return json.load(file)


def with_task_ids(simulations, tasks):
    """The file numbers its conversations in the order of running, so find tasks by their checks."""
    by_checks = defaultdict(list)
    for task in tasks:
        criteria = task["evaluation_criteria"]
        actions = [action["action_id"] for action in criteria["actions"] or ()]
        others = [*(criteria["nl_assertions"] or ()), *(criteria["communicate_info"] or ())]
        by_checks[str(actions or others)].append(task["id"])
    for simulation in simulations:
        info = simulation["reward_info"]
        actions = [check["action"]["action_id"] for check in info["action_checks"] or ()]
        others = [check["nl_assertion"] for check in info["nl_assertions"] or ()]
        others += [check["info"] for check in info["communicate_checks"] or ()]
        [task_id] = by_checks[str(actions or others)]
        yield task_id, simulation


def replay(shared_data, tmp_path, domain, rows):
    tasks = shared_data / f"older/tau2-{domain}-tasks-2025-06.json"
    return run_task(
        {
            "datasets": "tau2_bench",
            "model": f"replay:{write_jsonl(tmp_path / 'saved.jsonl', rows)}",
            "dataset_dir": shared_data / "datasets",
            "dataset_args": {"tau2_bench": {"dataset_id": tasks}},
            "work_dir": tmp_path,
        }
    )


@pytest.mark.parametrize(("domain", "correct"), [("retail", 96), ("airline", 28)])
@pytest.mark.slow
def test_recorded_conversations_get_their_results_and_rewards(
    shared_data, tmp_path, domain, correct
):
    recorded = read(shared_data / f"replies/tau2_bench/{domain}-conversations.json.gz")
    saved = dict(with_task_ids(recorded["simulations"], recorded["tasks"]))
    rows = [{"id": key, "messages": simulation["messages"]} for key, simulation in saved.items()]
    attempts = stored_attempts(replay(shared_data, tmp_path, domain, rows))
    assert len(attempts) == len(recorded["simulations"])
    for attempt in attempts:
        simulation = saved[attempt.key.problem_id]
        theirs = [m["content"] for m in simulation["messages"] if m["role"] == "tool"]
        calls = [call for m in simulation["messages"] for call in m.get("tool_calls") or ()]
        for call, ours, expected in zip(calls, tool_results(attempt), theirs, strict=True):
            assert ours == expected or call["arguments"] in UNLIKE_IN_THE_STAND_IN
        info = simulation["reward_info"]
        parts = {name.lower(): value for name, value in info["reward_breakdown"].items()}
        assert attempt.score.value == {"reward": info["reward"], **parts}
    assert sum(attempt.score.outcome == "correct" for attempt in attempts) == correct


def test_published_rewards_give_the_published_pass_hat_k(shared_data, tmp_path):
    """Only rewards were published, so each becomes a conversation that earns it."""
    tasks = {t["id"]: t for t in read(shared_data / "older/tau2-airline-tasks-2025-06.json")}

    def conversation(task, passed):
        criteria = task["evaluation_criteria"]
        said = " ".join(criteria["communicate_info"] or ())
        return [
            {"role": "user", "content": "Hello."},
            {"role": "assistant", "content": said, "tool_calls": criteria["actions"]},
            {"role": "user", "content": "###STOP###" if passed else "Hello?"},
        ]

    with gzip.open(shared_data / "replies/tau2_bench/gpt-4o-airline-rewards.jsonl.gz") as file:
        rewards = [(str(row["id"]), row["passed"]) for row in map(json.loads, file)]
    rows = [{"id": key, "messages": conversation(tasks[key], passed)} for key, passed in rewards]
    report = replay(shared_data, tmp_path, "airline", rows).reports["tau2_bench"]
    values = [round(report.overall.metrics[f"pass^{k}"].value, 3) for k in (1, 2, 3, 4)]
    assert values == [0.42, 0.273, 0.22, 0.2]
    assert report.score == pytest.approx(0.2)


@pytest.mark.slow
def test_validation_lists_the_tasks_that_doing_nothing_passes(shared_data):
    [result] = validate({"datasets": "tau2_bench", "dataset_dir": shared_data / "datasets"})
    assert result.references == 164
    assert {fault.answer for fault in result.faults} == {"empty"}
    passed = {(fault.subset, fault.problem_id) for fault in result.faults}
    assert ("airline", "0") in passed  # The agent is meant to refuse.
    assert ("retail", "0") not in passed


@pytest.mark.parametrize(
    ("expression", "result"),
    [(" (1 + 2) / -7", "-0.43"), ("2**3", "8.0"), ("9**9**9", None), ("1/0", None), ("a", None)],
)
def test_calculate(expression, result):
    tools = Toolbox(*tools_of(Retail({table: {} for table in Retail.not_found})))
    call = ToolCall("", "calculate", json.dumps({"expression": expression}))
    if result:
        assert tools.call(call) == result
    else:
        with pytest.raises(ToolError):
            tools.call(call)


@pytest.fixture
def talk(serve, tmp_path):
    return talk_in_shop(serve, tmp_path)


def test_each_side_sees_only_its_own_part_and_attempts_share_no_database(talk):
    attempts = talk(api_key="agent-key", repeats=2)
    assert [a.score.value for a in attempts] == [
        {"reward": 1, "db": 1, "action": 1, "nl_unjudged": 1}
    ] * 2
    assert "No judge checks" in " ".join(talk.result.all_notes)
    assert tool_results(attempts[0]) == tool_results(attempts[1])
    to_agent, to_user = (str([vars(c) for c in side.calls]) for side in (talk.agent, talk.user))
    assert [word in to_agent for word in ("POLICY", "SCENARIO", "GUIDELINES")] == [1, 0, 0]
    secrets = ("SCENARIO", "GUIDELINES", "POLICY", "cancelled", "agent-key")
    assert [word in to_user for word in secrets] == [1, 1, 0, 0, 0]
    assert talk.user.calls[0].body["temperature"] == 0


def test_the_users_key_is_sent_and_never_stored(talk):
    talk(params={"api_key": "user-key-123", "generation_config": {"temperature": 0.5}})
    first = talk.user.calls[0]
    assert (first.headers["authorization"], first.body["temperature"]) == (
        "Bearer user-key-123",
        0.5,
    )
    files = filter(lambda path: path.is_file(), talk.result.run_dir.rglob("*"))
    assert not [path for path in files if b"user-key-123" in path.read_bytes()]


@pytest.mark.parametrize(
    ("verdict", "outcome"), [("Fine.\nYes", "correct"), ("Rude.\nNo", "wrong"), ("Hm.", "error")]
)
def test_a_judge_grades_the_assertions_from_the_stored_transcript(talk, serve, verdict, outcome):
    talk()
    judge = serve(lambda call: verdict)
    judged = {"judge_model_args": {"model_id": "judge", "api_url": judge.url}}
    again = run_task({"use_cache": talk.result.run_dir, "rerun_review": True, **judged})
    [attempt] = stored_attempts(again)
    assert attempt.score.outcome == outcome
    assert "The agent is polite." in judge.calls[0].prompt
    assert "Agent: That is $1,000." in judge.calls[0].prompt
    assert (len(talk.agent.calls), len(talk.user.calls)) == (2, 2)


def test_grading_again_replays_the_calls_or_does_without_the_dataset(talk, tmp_path):
    def db_part_now():
        again = run_task({"use_cache": talk.result.run_dir, "rerun_review": True})
        return stored_attempts(again)[0].score.value["db"]

    talk(agent=lambda call: "No.")
    database = tmp_path / "data/tau2_bench/retail/db.json"
    database.write_text(database.read_text().replace("pending", "delivered"))
    assert db_part_now() == 1  # Now there is nothing to cancel.
    database.unlink()
    assert db_part_now() == 0


def test_a_wrong_attempt_says_which_parts_it_lost(talk):
    [attempt] = talk(agent=lambda call: "No.")
    assert attempt.score.value == {"reward": 0, "db": 0, "action": 0, "nl_unjudged": 0}
    assert "db: orders/#1 should have been changed" in attempt.score.explanation


def test_a_conversation_that_the_user_does_not_end_scores_nothing(talk):
    [attempt] = talk(user=lambda call: "Go on.", agent_config={"max_steps": 4})
    assert (attempt.score.outcome, attempt.score.value["db"]) == ("timeout", 1)
    assert attempt.score.value["reward"] == 0
    [attempt] = talk(agent=lambda call: calling(("refund", {})))
    assert (attempt.state.output.stop_reason, len(talk.agent.calls)) == ("max_errors", 10)


@pytest.mark.parametrize("reply", [failure(500, "down"), ""])
def test_a_failure_of_the_user_is_an_error(talk, reply):
    [attempt] = talk(user=lambda call: reply, params={"generation_config": {"retries": 0}})
    assert attempt.score.outcome == "error"
    assert attempt.score.explanation.startswith("The simulated user failed.")


def test_a_real_model_needs_a_user(talk):
    with pytest.raises(BenchError, match="user_model=NAME"):
        talk(params={"user_model": None})
    with pytest.raises(BenchError, match=r"simulated user failed.*extra_params\.api_key"):
        talk(user=lambda call: failure(401, "bad key"))
