import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from bench.core import journal as module
from bench.core.journal import Journal
from bench.core.records import AttemptKey
from bench.core.store import Reply

ATTEMPTS = 100
GENERATORS = 3


@pytest.fixture
def commits():
    return []


@pytest.fixture
def journal(commits, monkeypatch):
    monkeypatch.setattr(module, "_GATHERING_SECONDS", 30)
    store = SimpleNamespace(save=lambda replies, reviews: commits.append(len(replies)))
    return Journal(store, ATTEMPTS, GENERATORS, threading.Event())


def add(journal, count):
    for repeat in range(count):
        journal.add(Reply(AttemptKey("sums", "all", "0", repeat), 0, None, "it failed"))


def test_replies_that_come_one_by_one_wait_for_no_other(journal, commits):
    with ThreadPoolExecutor() as threads:
        for _ in range(3):
            add(journal, 1)
            threads.submit(journal.flush, 0).result(timeout=10)
    assert commits == [1, 1, 1]


def test_in_a_rush_every_generator_shares_the_next_commit(journal, commits):
    add(journal, 2)
    journal.flush(0)
    add(journal, 1)
    key = AttemptKey("sums", "all", "1", 0)
    with ThreadPoolExecutor() as threads:
        flush = threads.submit(journal.flush, 0)
        with pytest.raises(TimeoutError):
            flush.result(timeout=0.1)
        add(journal, 1)
        journal.add(Reply(key, 0, None, "it failed"), wait=True)
        flush.result(timeout=10)
    assert commits == [2, GENERATORS]


def test_the_last_attempt_waits_for_no_other(journal, commits):
    add(journal, ATTEMPTS - 1)
    journal.flush(0)
    add(journal, 1)
    with ThreadPoolExecutor() as threads:
        threads.submit(journal.flush, 0).result(timeout=10)
    assert commits == [ATTEMPTS - 1, 1]
