"""Built-in benchmarks scored by log-probability and by perplexity."""

import gzip
import math
from random import Random

import pytest

from bench.core.errors import InputError
from bench.models.openai_api.echo import _pieces
from bench.stats.perplexity import Text, perplexities
from tests.support.command import write_jsonl
from tests.support.echo import echoing
from tests.support.endpoint import failure
from tests.support.judged import attempts_of, outcomes_of, report_of, resume, run_on, values_of

QUESTIONS = [
    {"question": "Sky?", "choices": ["green", "blue"], "answer": "B"},
    {"question": "Sea?", "choices": ["blue", "red", "deep grey"], "answer": "C"},
]


@pytest.fixture
def mcq(tmp_path):
    def run(endpoint, **args):
        file = write_jsonl(tmp_path / "q.jsonl", QUESTIONS)
        args = {"dataset_id": file, "sampling_method": "logprobs", **args}
        return run_on(endpoint, tmp_path, "general_mcq", dataset_args={"general_mcq": args})

    return run


@pytest.fixture
def likes_blue(serve):
    return serve(echoing(lambda token: {" blue": -1, " B": -1}.get(token, -3)))


@pytest.mark.parametrize("name", ["arc", "hellaswag", "mmlu"])
def test_built_in_benchmarks_run_either_way(shared_data, tmp_path, name):
    def run(**args):
        settings = {"limit": 3, "dataset_dir": shared_data / "datasets"}
        args |= {"subset_list": "anatomy"} if name == "mmlu" else {}
        return values_of(run_on(None, tmp_path, name, dataset_args={name: args}, **settings))

    written = run(sampling_method="generative")
    assert (written["acc"], "acc_norm" in written) == (1, False)
    names = ["acc", "acc_norm", "acc_token", "acc_pmi"]
    scored = run(sampling_method="logprobs", metric_list=names, shuffle_choices=True)
    assert [scored[name] for name in names] == [1] * 4


def test_the_texts_are_scored_after_examples_in_the_same_form(mcq, likes_blue):
    result = mcq(likes_blue, few_shot_num=1, metric_list=["acc", "acc_pmi"])
    assert outcomes_of(result) == ["correct", "wrong"]
    assert [a.score.extracted_prediction for a in attempts_of(result)] == ["B", "A"]
    prompts = {call.prompt for call in likes_blue.calls}
    assert "Question: Sky?\nAnswer: blue\n\nQuestion: Sea?\nAnswer: deep grey" in prompts
    assert "Answer: deep grey" in prompts
    with pytest.raises(InputError, match="sampling_method is 'logprobs' in the run"):
        resume(
            result,
            dataset_args="general_mcq.sampling_method=generative,general_mcq.metric_list=acc",
        )


def test_a_template_that_lists_the_choices_has_their_letters_scored(mcq, likes_blue):
    result = mcq(likes_blue, prompt_template="{question}\n{choices}\nPick:")
    assert [a.score.extracted_prediction for a in attempts_of(result)] == ["B", "B"]
    assert "Sky?\nA) green\nB) blue\nPick: A" in {call.prompt for call in likes_blue.calls}


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ({"sampling_method": "perplexity"}, "only with generative or logprobs"),
        ({"sampling_method": None, "metric_list": "acc_norm"}, "needs sampling_method=logprobs"),
        ({"metric_list": "f1"}, "needs sampling_method=generative"),
        ({"filters": {"remove_until": "x"}}, "no reply for filters"),
    ],
)
def test_options_that_do_not_fit_the_method_are_refused(mcq, args, message):
    with pytest.raises(InputError, match=message):
        mcq(None, **args)


def test_a_benchmark_that_needs_a_reply_refuses_logprobs(tmp_path):
    with pytest.raises(InputError, match="humaneval cannot be scored with sampling_method=logp"):
        run_on(None, tmp_path, "humaneval", dataset_args="humaneval.sampling_method=logprobs")


def test_validate_takes_a_benchmark_scored_by_logprob(bench):
    write_jsonl(bench.folder / "q.jsonl", QUESTIONS)
    args = "general_mcq.dataset_id=q.jsonl,general_mcq.sampling_method=logprobs"
    assert "2" in bench("validate", "general_mcq", "--dataset-args", args).stdout


def perplexity_of(endpoint, place, **settings):
    args = {"perplexity": {"dataset_id": place}}
    return run_on(endpoint, place.parent, "perplexity", dataset_args=args, **settings)


def test_perplexity_of_a_file_a_folder_and_a_table(serve, tmp_path):
    server, texts = serve(echoing(lambda token: -2)), ["one two three", "naïve café"]
    (folder := tmp_path / "texts").mkdir()
    (folder / "a.txt").write_text(texts[0], encoding="utf-16")
    (folder / "b.txt.gz").write_bytes(gzip.compress(texts[1].encode()))
    table = write_jsonl(tmp_path / "t.jsonl", [{"text": text} for text in [*texts, " "]])
    assert values_of(perplexity_of(server, folder / "a.txt"))["byte_perplexity"] == pytest.approx(
        math.exp(6 / 13)
    )
    for place in (folder, table):
        result = perplexity_of(server, place)
        assert values_of(result) == pytest.approx(
            {
                "word_perplexity": math.exp(2),
                "byte_perplexity": math.exp(10 / 25),
                "bits_per_byte": 10 / 25 / math.log(2),
            }
        )
        assert "Lower is better" in report_of(result).notes[-1]
    (folder / "empty.txt").write_text("\n")
    with pytest.raises(InputError, match="holds no text"):
        perplexity_of(server, folder / "empty.txt")
    with pytest.raises(InputError, match="Unknown column 'text'"):
        perplexity_of(server, write_jsonl(tmp_path / "other.jsonl", [{"body": "a"}]))


def test_an_endpoint_scores_a_long_text_in_windows(serve, tmp_path):
    echo = echoing(lambda token: -1)
    server = serve(lambda call: failure(400, "too long") if len(call.prompt) > 64 else echo(call))
    (file := tmp_path / "long.txt").write_text(" ".join(f"w{n}" for n in range(100)))
    refused = perplexity_of(server, file)
    assert (outcomes_of(refused), "max_length" in report_of(refused).notes[-1]) == (["error"], True)
    values = values_of(perplexity_of(server, file, model_args="max_length=64"))
    assert values["word_perplexity"] == pytest.approx(math.e)


def test_windows_of_bytes_cover_any_text():
    draw = Random(0)
    for _ in range(200):
        text, size = "".join(draw.choices("ab \n字🙂", k=draw.randint(1, 99))), draw.randint(4, 30)
        pieces = list(_pieces(text, size))
        assert "".join(pieces) == text
        assert all(0 < len(piece.encode()) <= size for piece in pieces)


def test_a_lower_perplexity_compares_as_better(bench, serve):
    file = write_jsonl(bench.folder / "t.jsonl", [{"text": "so " * n} for n in range(2, 14)])
    worse, better = (perplexity_of(serve(echoing(lambda _, x=x: x)), file) for x in (-3, -2))
    [one] = bench("compare", worse.run_dir, better.run_dir, "--json").json["comparisons"]
    assert (one["metric"], one["verdict"], len(one["gained"])) == ("bits_per_byte", "better", 12)


def test_the_interval_of_a_perplexity_covers_the_truth():
    draw, covered = Random(0), 0
    for _ in range(400):
        sizes = [draw.randint(20, 400) for _ in range(60)]
        texts = [Text(-size * draw.gauss(0.8, 0.1), size // 5, size) for size in sizes]
        [bits] = perplexities(texts, ["bits_per_byte"])
        covered += bits.low <= 0.8 / math.log(2) <= bits.high
    assert 0.91 <= covered / 400 <= 0.98
    unspaced = perplexities([Text(-5000, 1, 3000)], ["word_perplexity"])
    assert [(result.metric, result.low) for result in unspaced] == [("bits_per_byte", None)]
