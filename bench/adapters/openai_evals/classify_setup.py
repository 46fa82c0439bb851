"""The settings of a ModelBasedClassify eval, and the grader that they name."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from bench.adapters.openai_evals.grader import EvalType, MatchFn, ModelGrader
from bench.adapters.openai_evals.prompts import BUILT_IN
from bench.adapters.openai_evals.registry import Entry
from bench.adapters.openai_evals.samples import Args, EvalConfig
from bench.core.config import GenerationConfig, Positive
from bench.core.context import Context
from bench.core.errors import unknown
from bench.core.records import Json


class ClassifyArgs(Args):
    modelgraded_spec: str
    modelgraded_spec_args: Json | None = None
    eval_type: EvalType | None = None
    match_fn: MatchFn = "starts_or_endswith"
    multicomp_n: Positive | Literal["from_models"] = 1
    metaeval: bool = False
    sample_kwargs: GenerationConfig = Field(default_factory=GenerationConfig)
    eval_kwargs: GenerationConfig = Field(default_factory=GenerationConfig)

    @field_validator("multicomp_n", mode="before")
    @classmethod
    def _is_a_count(cls, value: Any) -> Any:
        if value != "from_models" and not (type(value) is int and value > 0):
            raise ValueError(f"Give a count such as 4, or from_models, not {value!r}.")
        return value


class Setup:
    def __init__(self, context: Context, config: EvalConfig[ClassifyArgs]) -> None:
        self.config = config
        self.args = args = config.args
        name, options = args.modelgraded_spec, context.meta.extra_params
        known = {key: Entry(Path("bench"), key, spec) for key, spec in BUILT_IN.items()}
        known.update(config.registry.graders)
        if name not in known:
            raise config.entry.fault("args.modelgraded_spec", unknown("grader", name, known))
        others = options.get("other_models", [])
        self.others = [str(other) for other in (others if isinstance(others, list) else [others])]
        self.n = 1 + len(self.others) if args.multicomp_n == "from_models" else args.multicomp_n
        """How many completions each input has."""
        self.grader = ModelGrader(known[name], self.n, args.eval_type, args.match_fn)
        self.pairs = self.grader.spec.input_outputs
        is_duel = len(self.pairs) == len(self.grader.choices) == 2
        self.both_orders = bool(is_duel and options.get("both_orders"))
        self.checks_facts = name == "fact" and self.grader.choices == list("ABCDE")
