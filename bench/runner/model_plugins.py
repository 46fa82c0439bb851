"""`register_model`: a user's own type of model, which is made from a whole TaskConfig."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from bench.core import registry
from bench.core.model import Capabilities, Model
from bench.core.specs import ModelSpec
from bench.runner.config import TaskConfig

Factory = TypeVar("Factory", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Plugin:
    make: Callable[[TaskConfig], Model]
    capabilities = Capabilities()

    def __call__(self, spec: ModelSpec, /) -> Model:
        own = {name: value for name, value in vars(spec).items() if name != "task_config"}
        return self.make((spec.task_config or TaskConfig()).model_copy(update=own))


def register_model(name: str) -> Callable[[Factory], Factory]:
    """Make a subclass of Model the `--eval-type` `name`. It is given the run's TaskConfig."""

    def register(factory: Factory) -> Factory:
        registry.models.register(name)(_Plugin(factory))
        return factory

    return register
