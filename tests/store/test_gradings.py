import pytest

from bench.store import queries
from bench.store.writer import Progress, RunWriter
from tests.support.stored import checkpoint, key, reply, review, said, sample, sql

LONG = "long " * 1000


def grade(run, version, *reviews):
    grading = run.use_grading("b", None, {}, version, None)
    run.update_benchmark("b", grading=grading)
    run.save([], reviews)
    return grading


def earlier_outcomes(run, version="1"):
    scores = run.earlier_scores("b", "default", sample(), version)
    return {repeat: score.outcome for repeat, score in scores.items()}


def test_a_grading_is_found_only_by_its_scorers_version(run):
    assert [run.find_grading("b", {}, version, again=False) for version in "12"] == [1, None]
    interrupted = run.use_grading("b", None, {}, "2", None)
    assert [run.find_grading("b", {}, v, again=True) for v in "12"] == [None, interrupted]
    assert queries.current_gradings(run)["b"]["scorer_version"] == "1"


def test_earlier_scores_are_the_latest_verdicts_of_that_version(run):
    replies = [reply(said("a"), repeat=n) for n in range(3)]
    run.save(replies, [review("wrong", 0), review("wrong", 1), review("error", 2)])
    grade(run, "1", review("correct", 0), review("error", 1))
    grade(run, "2", review("timeout", 0))
    run.close()
    with RunWriter(run.folder) as reopened:
        assert earlier_outcomes(reopened) == {0: "correct", 1: "wrong"}
        assert earlier_outcomes(reopened, "2") == {0: "timeout"}
        assert reopened.earlier_scores("b", "default", sample(), "1")[0].prediction == "a"
        assert reopened.earlier_scores("b", "not planned", sample(), "1") == {}


@pytest.mark.parametrize("new_try", [[reply(said("b"))], [checkpoint(said("b")), reply(said("b"))]])
def test_reviews_of_an_earlier_try_never_count_for_the_new_one(run, new_try):
    run.save([reply(said("a"), repeat=n) for n in (0, 1)], [review("wrong", n) for n in (0, 1)])
    current = grade(run, "1", review("correct", 0), review("wrong", 1))
    run.update_benchmark("b", report=run.result().reports["b"].to_json())
    run.update_run(status="complete")

    def seen():
        outcomes = [attempt.score and attempt.score.outcome for attempt in run.attempts("b")]
        assert sql(run, "SELECT outcome FROM attempt ORDER BY repeat") == [(o,) for o in outcomes]
        assert next(queries.problem_outcomes(run, "b")).outcomes[:2] == outcomes
        counted = run.result().reports["b"].overall.outcomes
        assert {name for name in counted if counted[name]} == set(outcomes) - {None}
        assert (run.flips(1, current), earlier_outcomes(run)) == ([], {1: "wrong"})
        return outcomes, run.progress("b", current)["default", "p"]

    run.begin_again([key(0), key(2)], "Its container is gone.")
    assert seen() == (["error", "wrong"], Progress(replied=0b10, reviewed=0b10))
    assert (run.first_error("b"), run.status()) == ("p: Its container is gone.", "incomplete")
    run.save(new_try, [])
    assert seen() == ([None, "wrong"], Progress(replied=0b11, reviewed=0b10))
    assert sql(run, "SELECT try_number, text FROM earlier_reply") == [(0, "a")]
    set_aside = sql(run, "SELECT try_number, outcome FROM earlier_review ORDER BY grading")
    assert set_aside == [(0, "wrong"), (0, "correct")]


def test_long_votes_count_together_however_they_were_stored(run):
    given = [("correct", LONG, LONG), ("correct", "short", LONG), ("wrong", "short", f"{LONG}!")]
    reviews = [
        review(outcome, n, extracted_prediction=extracted, vote=vote)
        for n, (outcome, extracted, vote) in enumerate(given)
    ]
    run.save([reply(said(LONG), repeat=n) for n in range(3)], reviews)
    assert sql(run, "SELECT max(length(vote)) < 100 FROM review") == [(1,)]
    assert run.result().results[-1].metrics["vote@3"].value == 1


@pytest.mark.parametrize("text", [LONG, f"\0{LONG}\ud800"], ids=["plain", "odd"])
def test_a_long_reply_is_not_copied_into_its_review(run, text):
    part = text[:-1]
    given = [(text, text), (part, part), (text, None)]
    reviews = [
        review("correct", n, extracted_prediction=extracted, vote=vote)
        for n, (extracted, vote) in enumerate(given)
    ]
    run.save([reply(said(text), repeat=n) for n in range(3)], reviews)
    scores = [attempt.score for attempt in run.attempts("b")]
    assert [(score.extracted_prediction, score.vote) for score in scores] == given
    assert [each.score.vote for _, each in run.scores("b", whole=False)] == [text, part, None]
    assert sql(run, "SELECT extracted = reply FROM attempt ORDER BY repeat") == [(1,), (0,), (1,)]
    stored = sql(run, "SELECT extracted, vote FROM review ORDER BY repeat")
    assert stored == [(None, None), (part, None), (None, None)]
