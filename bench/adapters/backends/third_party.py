"""`--eval-backend ThirdParty`: a function of the user's, or of an installed package."""

from bench.adapters.backends.job import Job, OpenSettings, Tool
from bench.core.config import Place
from bench.core.records import Json


class _Settings(OpenSettings):
    python: Place | None = None
    tool: str
    """An entry point in the group `bench.backends`, `module:function` or `file.py:function`."""


def plan(given: Json) -> Job:
    settings = _Settings.parse(given, "eval_config")
    own = settings.model_extra or {}
    model = own.get("model") if isinstance(own.get("model"), str) else None
    tool = Tool(settings.tool, "third_party")
    return Job(tool, model or "unnamed", {"tool": settings.tool, "own": own}, settings.python)
