"""Renames or drops the fields of a request that a server has rejected."""

import logging
import re

from bench.core.config import GenerationConfig
from bench.core.records import Json
from bench.models._remote.failures import CallFailed

log = logging.getLogger(__name__)


class FieldFixes:
    """What one server needs changed. A fix holds for all later calls."""

    def __init__(self) -> None:
        self._new_names: dict[str, str | None] = {}  # None drops the field.

    def apply(self, body: Json) -> Json:
        fixed = {}
        for field, value in body.items():
            if name := self._new_names.get(field, field):
                fixed[name] = value
        return fixed

    def add_fix_for(self, failure: CallFailed, sent: Json, config: GenerationConfig) -> bool:
        """Whether there is a fix. What the user asked for is never dropped."""
        fixes: dict[str, str | None] = {"stream_options": None}
        if config.seed is None:
            fixes["seed"] = None
        if failure.blames("max_completion_tokens") or re.search("(?i)unsupported", str(failure)):
            fixes["max_tokens"] = "max_completion_tokens"
        for field, new_name in fixes.items():
            blamed = failure.blames(field) or (new_name and failure.blames(new_name))
            if field in sent and field not in config.extra_body and blamed:
                if field == "seed" and field not in self._new_names:
                    log.warning("The endpoint takes no seed, so its replies may not be repeatable.")
                self._new_names[field] = new_name
                return True
        return False
