"""Each task folder as a problem."""

from bench.adapters.harbor.task import TaskFolder
from bench.adapters.harbor.tasks import Tasks
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import DEFAULT_SUBSET
from bench.core.records import ChatMessage, Json, Sample
from bench.core.subsets import DatasetDict
from bench.sandbox.folders import folder_digest


class TaskProblems(Dataset):
    def load(self) -> DatasetDict:
        if others := [name for name in self.meta.subset_list if name != DEFAULT_SUBSET]:
            raise InputError(f"There is no subset {others[0]!r}. Choose with extra_params.tasks.")
        samples = [
            Sample(
                _input(task),
                id=name,
                metadata={"digest": folder_digest(task.folder), **_labels(task)},
            )
            for name, task in self.context.shared(Tasks).by_id.items()
        ]
        return DatasetDict({DEFAULT_SUBSET: samples})

    def reference_reply(self, sample: Sample) -> str:
        has_solution = self.context.shared(Tasks)[sample.id].has_solution
        return "Ran solution/solve.sh." if has_solution else ""


def _input(task: TaskFolder) -> str | list[ChatMessage]:
    prompt = task.steps[0].prompt
    return prompt[0].text if len(prompt) == 1 else list(prompt)


def _labels(task: TaskFolder) -> Json:
    metadata = task.settings.metadata
    return {name: str(metadata[name]) for name in ("difficulty", "category") if name in metadata}
