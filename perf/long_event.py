"""A reply of 50 MB as one streamed event, against the same reply unstreamed"""

from collections.abc import Iterator
from pathlib import Path

from perf._timing import BENCH, Figure, timed
from tests.support.endpoint import Endpoint, Stream, chat, delta

_REPLY = "x" * 50_000_000 + "\nANSWER: 4"


def measure(folder: Path) -> Iterator[Figure]:
    (folder / "questions.csv").write_text("question,answer\nWhat is twice 2?,4\n")
    data = "general_qa.dataset_id=questions.csv,general_qa.metric_list=numeric"
    endpoint = Endpoint(
        lambda call: Stream([delta(_REPLY, "stop")]) if call.body.get("stream") else chat(_REPLY)
    )

    def seconds(stream: str) -> float:
        options = [*endpoint.options, "--generation-config", f"stream={stream}", "--json"]
        run = timed(BENCH, "run", "general_qa", "--dataset-args", data, *options, cwd=folder)
        assert run.result()["outcomes"]["correct"] == 1
        return run.seconds

    try:
        whole, streamed = (min(seconds(stream) for _ in range(3)) for stream in ("false", "true"))
    finally:
        endpoint.stop()
    yield Figure("unstreamed", whole, "s")
    yield Figure("streamed, against that", streamed / whole, "x")
