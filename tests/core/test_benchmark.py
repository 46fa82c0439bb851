"""Benchmarks that are composed of parts, as a user outside the package writes them."""

import sqlite3
import time
from contextlib import closing

import pytest

from bench import (
    BenchError,
    Benchmark,
    BenchmarkMeta,
    EnvironmentSpec,
    Sample,
    Score,
    Scorer,
    Solver,
    check_environment,
    generate,
    match_maths,
    match_number,
    match_text,
    multiple_choice,
    python_tests,
    register,
    run_task,
    use_tools,
)
from bench.core import registry
from tests.support.agents import shell, steps, stored_attempts
from tests.support.command import write_jsonl
from tests.support.endpoint import chat

ROWS = [{"question": f"What is {n} + {n}?", "answer": str(2 * n)} for n in range(3)]


def to_sample(row):
    return Sample(row["question"], row["answer"])


@pytest.fixture
def meta(tmp_path):
    yield BenchmarkMeta(name="own", dataset_id=str(write_jsonl(tmp_path / "own.jsonl", ROWS)))
    registry.benchmarks.withdraw(lambda benchmark: benchmark.meta.name == "own")


@pytest.fixture
def define(meta):
    defaults = {"to_sample": to_sample, "solver": generate(), "scorer": match_text()}
    return lambda **parts: register(Benchmark(meta, **defaults | parts))


@pytest.fixture
def run(serve, tmp_path):
    def start(script, **settings):
        start.endpoint = serve(script)
        model = {"model": "scripted", "api_url": start.endpoint.url}
        return run_task({"datasets": "own", "work_dir": tmp_path / "out", **model, **settings})

    return start


def resume(result, **settings):
    return run_task({"use_cache": result.run_dir, **settings})


def outcomes(result):
    return [attempt.score.outcome for attempt in stored_attempts(result)]


def query(result, sql):
    with closing(sqlite3.connect(result.run_dir / "run.db")) as connection:
        return connection.execute(sql).fetchall()


@pytest.mark.parametrize(
    ("scorer", "reply"),
    [
        (match_text(), "2"),
        (match_text(lambda text: text.rpartition("=")[2].strip()), "1 + 1 = 2"),
        (match_number(), "So it comes to 2.00 in all."),
        (match_maths(), r"It is \boxed{\frac{4}{2}}."),
    ],
)
def test_built_in_scorers(define, run, scorer, reply):
    define(scorer=scorer)
    assert outcomes(run(lambda call: reply)) == ["wrong", "correct", "wrong"]


def test_multiple_choice_is_answered_in_writing_or_by_likelihood(meta, run, tmp_path):
    register(multiple_choice(meta, lambda row: Sample(row["question"], "B", ["7", row["answer"]])))
    assert outcomes(run(lambda call: "ANSWER: B")) == ["correct"] * 3
    assert "A) 7\nB) " in run.endpoint.calls[0].prompt
    args = {"own": {"sampling_method": "logprobs"}}
    result = run_task({"datasets": "own", "dataset_args": args, "work_dir": tmp_path})
    assert result.results[0].metrics["acc_norm"].value == 1


class Patching(Solver):
    def solve(self, attempt):
        state = attempt.model.state(attempt.sample, attempt.model.generate(attempt.sample.input))
        state.artifacts.update(patch=b"\0same" * 1000, note=f"for {attempt.sample.id}")
        return state


class PatchScorer(Scorer):
    fault = None

    def score(self, state):
        if self.fault:
            raise self.fault
        is_whole = state.artifacts["patch"] == b"\0same" * 1000
        is_its_own = state.artifacts["note"] == f"for {state.sample.id}".encode()
        return Score({"acc": is_whole and is_its_own})


@pytest.mark.parametrize("fault", [ZeroDivisionError(), BenchError("Broken."), SystemExit(3)])
def test_a_fault_in_a_scorer_costs_neither_reply_nor_artifact(
    define, run, monkeypatch, tmp_path, fault
):
    define(solver=Patching, scorer=PatchScorer)
    with monkeypatch.context() as patch:
        patch.setattr(PatchScorer, "fault", fault)
        if isinstance(fault, ZeroDivisionError):
            assert outcomes(run(lambda call: "Done.", limit=1)) == ["error"]
        else:
            with pytest.raises(type(fault)):
                run(lambda call: "Done.", limit=1)
    result = run_task({"use_cache": "latest", "work_dir": tmp_path / "out"})
    assert (outcomes(result), len(run.endpoint.calls)) == (["correct"], 1)


def test_equal_artifacts_are_stored_once(define, run):
    define(solver=Patching, scorer=PatchScorer)
    result = run(lambda call: "Done.", repeats=2)
    assert query(result, "SELECT count(*), sum(size > 100) FROM artifact") == [(4, 1)]


def test_a_resume_grades_everything_again_when_the_scorer_has_a_new_version(define, run, capsys):
    class Lenient(Scorer):
        def score(self, state):
            return Score({"acc": 1})

    class Strict(Scorer):
        version = "2"

        def score(self, state):
            return Score({"acc": 0}, extracted_prediction=state.output.completion)

    define(scorer=Lenient)
    first = run(lambda call: "9", limit=2)
    define(scorer=Strict)
    second = resume(first, limit=3)
    assert (outcomes(second), len(second.flips)) == (["wrong"] * 3, 2)
    assert len(run.endpoint.calls) == 3
    said = "The scorer has changed from version 1 to 2"
    assert said in capsys.readouterr().err
    assert said in " ".join(second.all_notes)
    assert query(second, "SELECT scorer_version FROM grading") == [("1",), ("2",)]
    assert resume(second).flips is None


@pytest.mark.parametrize(
    ("parts", "told"),
    [
        ({"to_sample": None}, "needs to_sample or dataset"),
        ({"solver": generate}, r"solver of own .* generate\(\)"),
        ({"scorer": match_text}, r"scorer of own .* match_text\(\)"),
        ({"scorer": python_tests}, r"scorer of own .* match_text\(\)"),
        ({"scorer": lambda state: state.output}, r"scorer of own .* match_text\(\)"),
        ({"scorer": Scorer}, "must implement score"),
        ({"scorer": python_tests(lambda sample: "assert (")}, "tests of problem 0 cannot be used"),
        ({"environment": {"memory": "1g"}}, "must be an EnvironmentSpec"),
        ({"solver": use_tools(), "environment": lambda sample: 0}, r"from \(sample, context\)"),
    ],
)
def test_parts_that_do_not_fit_are_refused(define, run, parts, told):
    def define_and_run():
        define(**parts)
        run(lambda call: "0")

    with pytest.raises(BenchError, match=told):
        define_and_run()


@pytest.mark.parametrize("question", [None, 7])
def test_an_input_that_is_no_text_is_named_before_any_call(define, run, question):
    define(to_sample=lambda row: Sample(question, row["answer"]))
    with pytest.raises(BenchError, match=f"Problem 0 of own has {question} as its input"):
        run(steps("0"))
    assert not run.endpoint.calls


def test_a_solver_must_return_a_state(define, run):
    class Wordy(Solver):
        def solve(self, attempt):
            return "0"

    define(solver=Wordy)
    with pytest.raises(BenchError, match="must return a TaskState, not '0'"):
        run(lambda call: "0")


def test_options_that_a_scorer_does_not_read_are_named(define, run, capsys):
    define(solver=Patching, scorer=PatchScorer)
    run(lambda call: "0", dataset_args="own.filters.extract=x,own.metric_list=f1")
    warnings = capsys.readouterr().err
    assert "its filters has no effect" in warnings
    assert "its metric_list has no effect" in warnings


def test_each_step_of_an_agent_has_its_tokens_and_time(define, run, sandbox_type):
    define(solver=use_tools())
    result = run(steps(shell("sleep 0.2"), chat("0")), limit=1, sandbox_type=sandbox_type)
    [attempt] = stored_attempts(result)
    call, tool, answer = (message.step for message in attempt.state.messages[1:])
    assert call.usage + answer.usage == attempt.state.output.usage
    assert (call.stop_reason, answer.stop_reason) == ("tool_calls", "stop")
    assert (tool.usage, tool.seconds >= 0.2) == (None, True)


class TestScoringInTheEnvironment:
    @pytest.fixture(autouse=True)
    def benchmark(self, define):
        self.fault = None

        def check(environment, state):
            if self.fault:
                raise self.fault
            no_seed = environment.exec("ls seed").exit_code != 0
            return no_seed and environment.download("out") == b"sown"

        self.define = lambda version="1": define(
            solver=use_tools(),
            scorer=check_environment(check, version=version),
            environment=EnvironmentSpec(files={"seed": "sown"}),
        )
        self.define()

    @pytest.mark.slow
    def test_the_files_stand_in_for_it_after_a_fault(self, run, sandbox_type):
        self.fault = OSError("The check is broken.")
        first = run(steps(shell("mv seed out"), "Done."), limit=1, sandbox_type=sandbox_type)
        assert outcomes(first) == ["error"]
        self.fault = None
        assert (outcomes(resume(first)), len(run.endpoint.calls)) == (["correct"], 2)

    @pytest.mark.slow
    def test_a_missing_file_is_wrong_only_if_it_is_the_agents(self, run, sandbox_type):
        script = steps(shell("rm seed"), "Done.")
        [attempt] = stored_attempts(run(script, limit=1, sandbox_type=sandbox_type))
        assert attempt.score.outcome == "wrong"
        assert "There is no file /tmp/out" in attempt.score.explanation
        self.fault = FileNotFoundError("expected.txt")
        assert outcomes(run(script, limit=1, sandbox_type=sandbox_type)) == ["error"]

    def test_without_its_files_an_ungraded_attempt_begins_again(self, run, bubblewrap):
        self.fault = OSError("The check is broken.")
        script = steps(shell("mv seed out; sleep 60 &"), "Done.")
        first = run(script, limit=1, sandbox_type="bubblewrap")
        self.fault = None
        [attempt] = stored_attempts(resume(first, rerun_review=True))
        assert "a process was still running" in attempt.score.explanation
        assert (outcomes(resume(first)), len(run.endpoint.calls)) == (["correct"], 4)
        assert query(first, "SELECT count(*) FROM earlier_reply") == [(1,)]

    def test_a_verdict_of_another_version_is_never_kept(self, run, bubblewrap):
        script = steps(shell("mv seed out; sleep 60 &"), "Done.")
        first = run(script, limit=1, sandbox_type="bubblewrap")
        assert outcomes(resume(first, rerun_review=True)) == ["correct"]
        self.define(version="2")
        assert outcomes(resume(first, rerun_review=True)) == ["error"]

    @pytest.mark.parametrize("spoil", ["chmod 000 out", "head -c 70M /dev/zero >> out"])
    def test_an_answer_that_cannot_be_read_is_wrong(self, run, bubblewrap, spoil):
        script = steps(shell(f"mv seed out; {spoil}"), "Done.")
        assert outcomes(run(script, limit=1, sandbox_type="bubblewrap")) == ["wrong"]

    @pytest.mark.slow
    def test_a_sandbox_that_is_unavailable_costs_no_reply(self, run, docker_api):
        self.fault = OSError("The check is broken.")
        first = run(steps(shell("mv seed out"), "Done."), limit=1, sandbox_type="docker")
        self.fault = None
        absent = "own.sandbox_config.image=bench-test-absent:1"
        assert outcomes(resume(first, dataset_args=absent)) == ["error"]
        present = "own.sandbox_config.image=bench-python"
        assert outcomes(resume(first, dataset_args=present)) == ["correct"]
        assert len(run.endpoint.calls) == 2


def test_what_the_model_said_is_stored_when_its_solver_fails(define, run):
    class Failing(Solver):
        def solve(self, attempt):
            attempt.model.generate("First?")
            attempt.model.generate("Second?")
            raise KeyError("oops")

    define(solver=Failing)
    [attempt] = stored_attempts(run(lambda call: f"No. {call.number}", limit=1))
    assert (attempt.score.outcome, attempt.state.output.usage.input_tokens) == ("error", 20)
    assert [m.text for m in attempt.state.messages] == ["First?", "No. 0", "Second?", "No. 1"]


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [({"explanation": ["a"], "vote": 3}, "correct"), ({"outcome": "pass"}, "error")],
)
def test_a_malformed_score_touches_only_its_own_attempt(define, run, fields, outcome):
    class Sloppy(Scorer):
        def score(self, state):
            return Score({"acc": 1}, **fields)

    define(scorer=Sloppy)
    assert outcomes(run(lambda call: "0")) == [outcome] * 3


def test_a_scorer_gets_only_its_own_threads_beside_another_benchmark(define, run, bubblewrap):
    class Stateful(Scorer):
        def score(self, state):
            self.current = state
            time.sleep(0.05)
            return Score({"acc": self.current is state})

    define(scorer=Stateful)
    both = {"datasets": ["own", "humaneval"], "limit": 3, "sandbox_type": "bubblewrap"}
    assert run(lambda call: "0", **both).reports["own"].score == 1
