"""What the routes share."""

import logging

from bench.runner.grading.local import LocalGrading
from bench.server.bodies import Bodies
from bench.server.metrics import Metrics
from bench.server.settings import ServiceSettings
from bench.server.work import WorkQueue

log = logging.getLogger(__name__)


class State:
    def __init__(self, settings: ServiceSettings, grading: LocalGrading) -> None:
        self.settings = settings
        self.grading = grading
        self.concurrency = grading.pool().concurrency
        self.bodies = Bodies(settings)
        self.queue = WorkQueue(self.concurrency, settings.max_queue)
        self.metrics = Metrics(self.queue)
        self.has_failed = False
        """Whether the sandboxes could not be had, until /health has seen them work again."""

    def note_failure(self, error: Exception) -> None:
        if not self.has_failed:
            log.warning("Nothing can be graded now. %s", error)
        self.has_failed = True
