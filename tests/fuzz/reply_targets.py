"""The readers of replies, by topic. They take any text, and never raise."""

from functools import partial

from tests.fuzz.target import Target
from tests.support import fragments
from tests.support.readers import READERS

_TOPICS = {
    "thinking": fragments.THINKING,
    "answers": fragments.ANSWERS,
    "maths": fragments.MATHS,
    "code": fragments.CODE,
    "calls": fragments.CALLS,
    "prose": fragments.PROSE,
}
_COVERS = ["bench.reading", "bench.benchmarks.ifeval", "bench.benchmarks.cruxeval.answers"]
_LONGEST_WORD = 64  # libFuzzer takes no longer ones.
_SEEDS_A_TOPIC = 60


def _read(readers, data):
    """The first byte chooses the reader, and the rest is the reply."""
    if data:
        readers[data[0] % len(readers)](data[1:].decode(errors="surrogateescape"))


def _seeds(topic):
    step = len(topic.markers) // _SEEDS_A_TOPIC + 1
    for number, marker in enumerate(topic.markers[::step]):
        before, after = topic.settings[number % len(topic.settings)]
        yield bytes([number]) + f"{before}{marker}{after}".encode()


def _target(topic):
    readers = [reader.read for reader in READERS.values() if reader.topic is topic]
    words = [word for word in topic.markers if len(word.encode()) <= _LONGEST_WORD]
    return Target(partial(_read, readers), partial(_seeds, topic), _COVERS, words)


TARGETS = {f"reply_{name}": _target(topic) for name, topic in _TOPICS.items()}
