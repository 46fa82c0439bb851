"""Each task folder as a problem."""

import hashlib
import json

from bench.adapters.harbor.task import TaskFolder
from bench.adapters.harbor.tasks import Tasks
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import DEFAULT_SUBSET
from bench.core.records import ChatMessage, Json, Sample
from bench.core.subsets import DatasetDict
from bench.sandbox.folders import folder_digest

DIGESTS = ("digest", "work_digest")
"""Keys of a problem's metadata: for all of its task, and for what the agent meets of it."""


class TaskProblems(Dataset):
    def load(self) -> DatasetDict:
        if others := [name for name in self.meta.subset_list if name != DEFAULT_SUBSET]:
            raise InputError(f"There is no subset {others[0]!r}. Choose with extra_params.tasks.")
        samples = [
            Sample(_input(task), id=name, metadata={**_digests(task), **_labels(task)})
            for name, task in self.context.shared(Tasks).by_id.items()
        ]
        return DatasetDict({DEFAULT_SUBSET: samples})

    def reference_reply(self, sample: Sample) -> str:
        has_solution = self.context.shared(Tasks)[sample.id].has_solution
        return "Ran solution/solve.sh." if has_solution else ""


def _input(task: TaskFolder) -> str | list[ChatMessage]:
    prompt = task.steps[0].prompt
    return prompt[0].text if len(prompt) == 1 else list(prompt)


def _digests(task: TaskFolder) -> Json:
    met: list[object] = [task.place.settings.given(), folder_digest(task.place.folder)]
    for step in task.steps:
        met += [step.name, [message.to_json() for message in step.prompt], step.agent.given()]
        met += [
            step.healthcheck and step.healthcheck.given(),
            folder_digest(step.folder / "workdir"),
        ]
    work = hashlib.sha256(json.dumps(met, sort_keys=True).encode()).hexdigest()[:16]
    return dict(zip(DIGESTS, (folder_digest(task.folder), work), strict=True))


def _labels(task: TaskFolder) -> Json:
    metadata = task.settings.metadata
    return {name: str(metadata[name]) for name in ("difficulty", "category") if name in metadata}
