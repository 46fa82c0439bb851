"""The sandboxes and models of a packed run. What its judge said is read again, with no call."""

from dataclasses import replace

from bench.core.config import offline_by_environment
from bench.core.errors import AttemptError
from bench.core.model import Model, Request
from bench.core.records import ModelOutput
from bench.core.specs import ModelSpec, Pins
from bench.runner.config import TaskConfig
from bench.runner.resources import RunResources
from bench.store import queries
from bench.store.reader import StoredRun


class PackResources(RunResources):
    def __init__(self, config: TaskConfig, *, pins: Pins, judged_in: StoredRun | None) -> None:
        """With `judged_in`, every judge answers as the judge of that run did."""
        super().__init__(config, pins=pins)
        self._judge = _StoredJudge(judged_in) if judged_in else None

    def model_under_test(self, spec: ModelSpec) -> Model:
        """The user named it, so it may be downloaded although nothing else is."""
        return super().model_under_test(replace(spec, offline=offline_by_environment()))

    def _helper_model(self, key: object, spec: ModelSpec) -> Model:
        return self._judge or super()._helper_model(key, spec)


class _StoredJudge(Model):
    costly = False

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        self._replies: dict[tuple[str, int, str], str] | None = None

    def generate(self, request: Request) -> ModelOutput:
        if self._replies is None:
            self._replies = {
                (attempt_id, number, str(one.get("prompt"))): str(one.get("reply"))
                for attempt_id, exchanges in queries.judges_exchanges(self._run)
                for number, one in enumerate(exchanges)
            }
        asked = "\n\n".join(message.text for message in request.messages)
        reply = self._replies.get((request.key.problem_id, request.key.repeat, asked))
        if reply is None:
            raise AttemptError(
                "The pack's judge was not asked this. Name one in --judge-model-args."
            )
        return ModelOutput(reply)
