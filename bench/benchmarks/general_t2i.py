import hashlib
import io
import os
from base64 import b64decode, b64encode
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

from bench.benchmarks._own_data import OwnData
from bench.core.benchmark import Benchmark
from bench.core.config import Place, Settings
from bench.core.context import Context
from bench.core.errors import AttemptError, InputError, missing_extra
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta, Tags
from bench.core.records import (
    ChatMessage,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    Score,
    SubsetResult,
    TaskState,
)
from bench.core.registry import register
from bench.core.results import Report
from bench.core.rows import Row
from bench.core.scorer import Scorer
from bench.core.solver import Attempt, Solver
from bench.core.subsets import DatasetDict
from bench.datasets.files import sha256
from bench.datasets.images import image_of
from bench.scorers.judge import Judge, is_asked, is_named
from bench.scorers.rubric import ImageRubric

_METRIC = "CLIPScore"
_PREVIEW_PIXELS = 384
_HOW_TO_SCORE = (
    "Name a CLIP-style model as --dataset-args general_t2i.extra_params.scorer=NAME, "
    "or a vision model in --judge-model-args."
)


class _Options(Settings):
    columns: Any
    scorer: Place | None
    threshold: float


META = BenchmarkMeta(
    name="general_t2i",
    pretty_name="Your own image prompts",
    description="How well images fit their prompts, by a CLIP-style model or a vision judge.",
    tags=[Tags.MULTI_MODAL, Tags.CUSTOM],
    metric_list=[_METRIC],
    extra_params={"columns": {}, "scorer": None, "threshold": 0.25},
    grading_params=["scorer", "threshold"],
)


class GeneralT2I(OwnData):
    usual_columns = {"prompt": ("prompt",), "image_path": ("image_path",), "subset": ("category",)}
    reference_note = "No model was called: the images are those that the dataset names."

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        for name in ("system_prompt", "few_shot_num", "filters"):
            if getattr(context.args, name):
                raise InputError(f"{name} does not apply to images. Drop it.")
        self.files: dict[str, Path] = {}
        """By hash, so that the dataset may move and a changed image is noticed."""

    def load_records(self, subset: str, split: str) -> list[Json]:
        self._home = self.context.data.paths(self.meta, subset, split)[0].parent
        return list(super().load_records(subset, split))

    def load(self) -> DatasetDict:
        if self.reformat_subset or not Path(self.meta.dataset_id).expanduser().is_file():
            return super().load()
        by_category = DatasetDict.from_dataset(self.load_subset(DEFAULT_SUBSET))
        asked = self.user_args.subset_list
        return by_category.only(asked, self.meta) if asked else by_category

    def record_to_sample(self, record: Json) -> Sample:
        row = cast(Row, record)
        sample = Sample(row.text(self.required(row, "prompt")).strip())
        if category := self.column(row, "subset"):
            sample.subset_key = row.text(category).strip()
        if self.context.capabilities.gives_references:
            if not (column := self.column(row, "image_path")):
                raise InputError(
                    f"{row.place}: there is no image_path, and no model to draw one. Fill it in, "
                    "or add --model NAME --model-task image_generation."
                )
            image = image_of(row, row.text(column).strip(), self._home)
            sample.metadata = {"sha256": sha256(image)}
            self.files[sample.metadata["sha256"]] = image
        return self.placed(sample, row)


class _Draw(Solver):
    """Keeps each image as a file of the run, and a small copy of it in the reply."""

    needs_images = True

    def image_of(self, attempt: Attempt) -> tuple[Any, ModelOutput]:
        from bench.models._images import open_image

        output = attempt.model.generate(attempt.sample.input)
        if isinstance(output.message.content, str):
            raise InputError("general_t2i scores images, so it cannot be tried on text.")
        [part] = output.message.content
        return open_image(io.BytesIO(b64decode(part["image_url"]["url"].partition(",")[2]))), output

    def solve(self, attempt: Attempt) -> TaskState:
        from bench.store.derived import replacing
        from bench.store.folders import file_name

        image, output = self.image_of(attempt)
        key, run_dir = attempt.model.key, self.context.run_dir
        # Two ids may have the same harmless form.
        tag = hashlib.sha256(ascii(key[:3]).encode()).hexdigest()[:8]
        name = f"images/{file_name(key.problem_id)[:40]}_{tag}_{key.repeat}.png"
        with replacing(run_dir / name) as file:
            image.save(file.buffer, "PNG")
        image.thumbnail((_PREVIEW_PIXELS, _PREVIEW_PIXELS))
        preview = io.BytesIO()
        image.save(preview, "JPEG", quality=80)
        parts = [{"type": "text", "text": name}, _image_part(preview.getvalue(), "jpeg")]
        output.completion, output.message = name, ChatMessage("assistant", parts)
        output.metadata["sha256"] = sha256(run_dir / name)
        return attempt.model.state(attempt.sample, output)


class _TakeFromDataset(_Draw):
    def image_of(self, attempt: Attempt) -> tuple[Any, ModelOutput]:
        from bench.models._images import open_image

        files = self.context.shared(GeneralT2I).files
        try:
            return open_image(files[attempt.sample.metadata["sha256"]]), ModelOutput()
        except (InputError, KeyError) as error:
            raise AttemptError(f"The image is missing or damaged: {error}") from None


class ImageScorer(Scorer):
    own_metrics = (_METRIC,)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if context.args.metric_list not in (None, [_METRIC]):
            raise InputError(f"general_t2i has one metric, {_METRIC}. {_HOW_TO_SCORE}")
        self._options = _Options.parse(context.meta.extra_params, "extra_params")
        if not (self._options.scorer or self.uses_judge):
            raise InputError(f"Nothing is named to score the images. {_HOW_TO_SCORE}")
        if context.run.judge.strategy == "llm_recall":
            raise InputError("llm_recall would mix cosines with verdicts. Use llm or rule.")

    @property
    def uses_judge(self) -> bool:
        if self.context.run.judge.strategy == "auto":
            return not self._options.scorer and is_named(self.context)
        return is_asked(self.context)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.context)

    def prepare(self, samples: list[Sample]) -> None:
        needed = ["PIL"] if self.uses_judge else ["PIL", "torch", "transformers"]
        if not all(map(find_spec, needed)):
            raise missing_extra("general_t2i", "image")
        if self.uses_judge:
            self._judge.start()
        else:
            from bench.models._clip import Clip

            name = os.path.expanduser(self._options.scorer or "")
            self._clip = Clip(name, offline=self.context.run.offline)

    def settings(self) -> Json:
        if not self.uses_judge:
            return self._options.model_dump(exclude={"columns"})
        rubric = ImageRubric(self.context.run.judge.args)
        return {"judge": {**self._judge.settings(), **rubric.settings()}}

    def concurrency(self, repeats: int) -> int:
        return self.context.run.judge.workers if self.uses_judge else 1

    def score(self, state: TaskState) -> Score:
        file = self.context.run_dir / state.output.completion
        if not file.is_file() or sha256(file) != state.output.metadata.get("sha256"):
            raise AttemptError(f"The image is missing or was changed: restore {file}")
        score = self._by_judge(file, state) if self.uses_judge else self._by_clip(file, state)
        score.extracted_prediction = state.output.completion
        return score

    def _by_clip(self, file: Path, state: TaskState) -> Score:
        from bench.models._images import open_image

        seen = self._clip.images([open_image(file)])
        cosine = float(seen[0] @ self._clip.texts([state.sample.question])[0])
        outcome = Outcome.CORRECT if cosine >= self._options.threshold else Outcome.WRONG
        return Score({_METRIC: cosine}, outcome=outcome)

    def _by_judge(self, file: Path, state: TaskState) -> Score:
        image = _image_part(file.read_bytes(), "png")
        return ImageRubric(self.context.run.judge.args).score_image(self._judge, image, state)

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        if not self.uses_judge:
            report.notes.append(
                f"{_METRIC} is the cosine of an image and its prompt by {self._options.scorer}. "
                f"From {self._options.threshold:g} on, an image counts as correct: "
                "set extra_params.threshold to suit the scorer before you quote pass@k."
            )
        return report


def _image_part(data: bytes, kind: str) -> Json:
    address = f"data:image/{kind};base64,{b64encode(data).decode()}"
    return {"type": "image_url", "image_url": {"url": address}}


register(
    Benchmark(
        META,
        dataset=GeneralT2I,
        solver=_Draw,
        scorer=ImageScorer,
        reference_solver=_TakeFromDataset,
    )
)
