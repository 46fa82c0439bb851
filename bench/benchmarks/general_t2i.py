import hashlib
import io
import os
from base64 import b64decode, b64encode
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

from bench.benchmarks._own_data import OwnDataAdapter
from bench.core.config import Place, Settings, TaskConfig
from bench.core.dataset import DatasetDict, Row
from bench.core.errors import AttemptError, InputError, missing_extra
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta, Tags
from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, ModelOutput, Outcome, Sample, Score, TaskState
from bench.core.registry import register_benchmark
from bench.core.results import Report
from bench.datasets.files import sha256
from bench.datasets.images import image_of
from bench.scorers.judge import is_named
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


@register_benchmark(
    BenchmarkMeta(
        name="general_t2i",
        pretty_name="Your own image prompts",
        description="How well images fit their prompts, by a CLIP-style model or a vision judge.",
        tags=[Tags.MULTI_MODAL, Tags.CUSTOM],
        metric_list=[_METRIC],
        extra_params={"columns": {}, "scorer": None, "threshold": 0.25},
        grading_params=["scorer", "threshold"],
    )
)
class GeneralT2I(OwnDataAdapter):
    usual_columns = {"prompt": ("prompt",), "image_path": ("image_path",), "subset": ("category",)}
    wants_images = True
    reference_note = "No model was called: the images are those that the dataset names."

    def __init__(self, *, task_config: TaskConfig, **settings: Any) -> None:
        args = task_config.args_for(self.meta.name)
        if args.metric_list not in (None, [_METRIC]):
            raise InputError(f"general_t2i has one metric, {_METRIC}. {_HOW_TO_SCORE}")
        for name in ("system_prompt", "few_shot_num", "filters"):
            if getattr(args, name):
                raise InputError(f"{name} does not apply to images. Drop it.")
        super().__init__(task_config=task_config, **settings)
        self.user_args = args.model_copy(update={"metric_list": None})
        self._options = _Options.parse(self.meta.extra_params, "extra_params")
        self._has_images = task_config.model == "reference"
        self._files: dict[str, Path] = {}
        """By hash, so that the dataset may move and a changed image is noticed."""
        self._run_dir = Path(task_config.use_cache or "")
        if not (self._options.scorer or self.uses_judge):
            raise InputError(f"Nothing is named to score the images. {_HOW_TO_SCORE}")
        if self.task_config.judge_strategy == "llm_recall":
            raise InputError("llm_recall would mix cosines with verdicts. Use llm or rule.")

    def load_records(self, subset: str, split: str) -> list[Json]:
        self._home = self.services.data.paths(self.meta, subset, split)[0].parent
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
        if self._has_images:
            if not (column := self.column(row, "image_path")):
                raise InputError(
                    f"{row.place}: there is no image_path, and no model to draw one. Fill it in, "
                    "or add --model NAME --model-task image_generation."
                )
            image = image_of(row, row.text(column).strip(), self._home)
            sample.metadata = {"sha256": sha256(image)}
            self._files[sample.metadata["sha256"]] = image
        return self.placed(sample, row)

    def run_inference(self, model: AttemptModel, sample: Sample, output_dir: Path) -> TaskState:
        from bench.models._images import open_image
        from bench.store.derived import file_name, replacing

        self._run_dir, key = output_dir, model.key
        if self._has_images:
            output = ModelOutput()
            try:
                image = open_image(self._files[sample.metadata["sha256"]])
            except (InputError, KeyError) as error:
                raise AttemptError(f"The image is missing or damaged: {error}") from None
        else:
            output = model.generate(sample.input)
            if isinstance(output.message.content, str):
                raise InputError("general_t2i scores images, so it cannot be tried on text.")
            [part] = output.message.content
            image = open_image(io.BytesIO(b64decode(part["image_url"]["url"].partition(",")[2])))
        # Two ids may have the same harmless form.
        tag = hashlib.sha256(ascii(key[:3]).encode()).hexdigest()[:8]
        name = f"images/{file_name(key.problem_id)[:40]}_{tag}_{key.repeat}.png"
        with replacing(output_dir / name) as file:
            image.save(file.buffer, "PNG")
        image.thumbnail((_PREVIEW_PIXELS, _PREVIEW_PIXELS))
        preview = io.BytesIO()
        image.save(preview, "JPEG", quality=80)
        parts = [{"type": "text", "text": name}, _image_part(preview.getvalue(), "jpeg")]
        output.completion, output.message = name, ChatMessage("assistant", parts)
        output.metadata["sha256"] = sha256(output_dir / name)
        return model.state(sample, output)

    @property
    def uses_judge(self) -> bool:
        if self.task_config.judge_strategy == "auto":
            return not self._options.scorer and is_named(self.task_config)
        return super().uses_judge

    def prepare(self, samples: list[Sample]) -> None:
        if not all(
            map(find_spec, ["PIL"] if self.uses_judge else ["PIL", "torch", "transformers"])
        ):
            raise missing_extra("general_t2i", "image")
        if self.uses_judge:
            self.judge.start()
        else:
            from bench.models._clip import Clip

            scorer = os.path.expanduser(self._options.scorer or "")
            self._clip = Clip(scorer, offline=self.task_config.is_offline)

    def grading_settings(self) -> Json:
        if not self.uses_judge:
            return self._options.model_dump(exclude={"columns"})
        rubric = ImageRubric(self.task_config.judge_model_args)
        return {"judge": {**self.judge.settings(), **rubric.settings()}}

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        from bench.models._images import open_image

        seen = self._clip.images([open_image(self._kept_image(task_state))])
        cosine = float(seen[0] @ self._clip.texts([task_state.sample.question])[0])
        outcome = Outcome.CORRECT if cosine >= self._options.threshold else Outcome.WRONG
        return Score({_METRIC: cosine}, outcome=outcome)

    def llm_match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        image = _image_part(self._kept_image(task_state).read_bytes(), "png")
        return ImageRubric(self.task_config.judge_model_args).score_image(
            self.judge, image, task_state
        )

    def _kept_image(self, state: TaskState) -> Path:
        file = self._run_dir / state.output.completion
        if not file.is_file() or sha256(file) != state.output.metadata.get("sha256"):
            raise AttemptError(f"The image is missing or was changed: restore {file}")
        return file

    def _on_generate_report_end(self, report: Report, output_dir: Path) -> None:
        if not self.uses_judge:
            report.notes.append(
                f"{_METRIC} is the cosine of an image and its prompt by {self._options.scorer}. "
                f"From {self._options.threshold:g} on, an image counts as correct: "
                "set extra_params.threshold to suit the scorer before you quote pass@k."
            )


def _image_part(data: bytes, kind: str) -> Json:
    address = f"data:image/{kind};base64,{b64encode(data).decode()}"
    return {"type": "image_url", "image_url": {"url": address}}
