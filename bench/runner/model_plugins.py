"""`register_model`: a user's own type of model, which is made from a whole TaskConfig."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from bench.core import registry
from bench.core.model import Capabilities, Model
from bench.core.specs import ModelSpec
from bench.runner.config import TaskConfig
from bench.runner.settings import short_name

Factory = TypeVar("Factory", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Plugin:
    make: Callable[[TaskConfig], Model]
    capabilities = Capabilities()

    def __call__(self, spec: ModelSpec, /) -> Model:
        config = spec.task_config or TaskConfig()
        own = {name: value for name, value in vars(spec).items() if name in TaskConfig.model_fields}
        if spec.model != config.model:  # A judge, or a simulated user.
            own["model_id"] = short_name(spec.model)
        return self.make(config.model_copy(update=own))


def register_model(name: str) -> Callable[[Factory], Factory]:
    """Make a subclass of Model the `--eval-type` `name`. It is given the run's TaskConfig."""

    def register(factory: Factory) -> Factory:
        registry.models.register(name)(_Plugin(factory))
        return factory

    return register
