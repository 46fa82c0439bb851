"""ModelBasedClassify: the model answers each input of a sample, and a judge classifies that."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bench.adapters._foreign import sampling_with
from bench.adapters.openai_evals.classify_scorer import ClassifyScorer
from bench.adapters.openai_evals.classify_setup import ClassifyArgs, Setup
from bench.adapters.openai_evals.grader import as_prose
from bench.adapters.openai_evals.registry import Eval, Registry
from bench.adapters.openai_evals.samples import EvalConfig, EvalSamples, prompt_of, question_of
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.model import AttemptModel, Model, attempt_seed
from bench.core.records import ChatMessage, Json, ModelOutput, Sample, TaskState, Usage, as_messages
from bench.core.rows import as_text
from bench.core.scorer import Scorer
from bench.core.solver import Attempt, Solver

_GENERATION = {"temperature": 0, "max_tokens": 1024}


def model_based_classify(found: Eval, registry: Registry) -> Benchmark:
    config = EvalConfig(found, registry, ClassifyArgs)
    params: Json = {"both_orders": True} if config.args.modelgraded_spec == "battle" else {}
    if config.args.multicomp_n == "from_models":
        params["other_models"] = []
    meta = config.meta(
        metric_list=["metascore", "score"] if config.args.metaeval else ["score"],
        extra_params=params,
        grading_params=list(params.keys() & {"both_orders"}),
    )
    setup = partial(Setup, config=config)

    def dataset(context: Context) -> Dataset:
        return _Samples(context, context.shared(setup))

    def solver(context: Context) -> Solver:
        render = context.shared(dataset).process_sample_input
        return _AnswerEachInput(context, context.shared(setup), render)

    def scorer(context: Context) -> Scorer:
        return ClassifyScorer(context, context.shared(setup))

    return Benchmark(meta, dataset=dataset, solver=solver, scorer=scorer)


class _Samples(EvalSamples[ClassifyArgs]):
    def __init__(self, context: Context, setup: Setup) -> None:
        super().__init__(context, setup.config)
        self._setup = setup

    def record_to_sample(self, record: Json) -> Sample:
        prompts = {name: prompt_of(record[name]) for name in self._setup.pairs}
        needed = self._setup.grader.placeholders - {"n", *self._setup.pairs.values()}
        needed -= (self._setup.args.modelgraded_spec_args or {}).keys()
        if self._setup.args.metaeval:
            needed |= {"choice", *self._setup.pairs.values()}
        fields = {**record, **{name: record[name] for name in sorted(needed)}}
        if (
            self._setup.args.metaeval
            and as_text(fields["choice"]) not in self._setup.grader.choices
        ):
            raise ValueError(f"choice must be one of {', '.join(self._setup.grader.choices)}")
        ideal = record.get("ideal")
        target = [as_prose(item) for item in ideal] if isinstance(ideal, list) else as_prose(ideal)
        first = next(iter(prompts.values()))
        return Sample(first, target or "", metadata=fields, question=question_of(first))


class _AnswerEachInput(Solver):
    def __init__(
        self, context: Context, setup: Setup, render: Callable[[Sample, str], list[ChatMessage]]
    ) -> None:
        """`render` makes the prompt for an input, given its subset."""
        super().__init__(context)
        self._setup = setup
        self._render = render

    def solve(self, attempt: Attempt) -> TaskState:
        model, sample = attempt.model, attempt.sample
        model = sampling_with(
            model, _GENERATION, self._setup.args.sample_kwargs.given(), model.config.given()
        )
        made: list[ModelOutput] = []
        completions: dict[str, list[str]] = {}
        for asked, answered in self._setup.pairs.items():
            if answered in sample.metadata:
                completions[answered] = [as_prose(sample.metadata[answered])]
                continue
            problem = replace(sample, input=prompt_of(sample.metadata[asked]))
            prompt = as_messages(self._render(problem, model.key.subset))
            for backend in self._backends(model):
                seed = attempt_seed(model.seed + len(made), model.key) if made else model.seed
                made.append(replace(model, backend=backend, seed=seed).generate(prompt))
            completions[answered] = [output.completion for output in made[-self._setup.n :]]
        shown = "\n\n".join(map(self._setup.grader.joined, completions.values()))
        is_plain = len(made) == len(completions) == 1
        state = model.state(sample, made[0] if is_plain else _together(shown, made))
        if not is_plain:
            state.metadata["completions"] = completions
        return state

    def _backends(self, model: AttemptModel) -> list[Model]:
        specs = (replace(self.context.model, model=name) for name in self._setup.others)
        others = list(map(self.context.resources.model, specs))
        return [model.backend] * (self._setup.n - len(others)) + others


def _together(text: str, outputs: list[ModelOutput]) -> ModelOutput:
    """Several replies as one, so that all their tokens and time are on record."""
    was_cut = any(output.stop_reason == "length" for output in outputs)
    return ModelOutput(
        text,
        stop_reason="length" if was_cut else "stop",
        usage=sum((output.usage for output in outputs if output.usage), Usage()),
        seconds=sum(output.seconds for output in outputs),
    )
