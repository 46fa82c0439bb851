"""Small Python programs, all different: the local pool, `bench serve`, and a plain server"""

import asyncio
import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any
from urllib.parse import urlsplit
from urllib.request import urlopen

from bench import Grader
from perf._timing import BENCH, Figure
from tests.support.ray_cluster import RayCluster

_PROGRAMS, _ROUNDS, _CLIENTS, _BATCH = 2048, 5, 32, 64
_numbers = itertools.count()

Item = dict[str, Any]
Way = Callable[[list[Item]], list[bool]]


def measure(folder: Path) -> Iterator[Figure]:
    serve = (BENCH, "serve", "--port", "0", "--sandbox-type", "docker")
    # A bare environment, whose interpreter starts sooner than one with many packages.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "bare"], check=True)
    plain = (sys.executable, "-m", "perf._interpreter_server", str(folder / "bare/bin/python"))
    with ExitStack() as stack:
        local = stack.enter_context(Grader(sandbox_type="docker"))
        ours, theirs = (stack.enter_context(_server(*command)) for command in (serve, plain))
        rates = _rates(
            {
                "the local pool": lambda items: [one.passed for one in local.grade_many(items)],
                "/v1/grade, batches of 64": partial(_grade, ours, _BATCH),
                "/v1/grade, one item a request": partial(_grade, ours, 1),
                "/run_code": partial(_run_code, ours),
                "a new interpreter a request": partial(_run_code, theirs),
            }
        )
        each = _cpu_for_an_item(ours)
    yield from (Figure(name, rate, "/s") for name, rate in rates.items())
    yield Figure("the service's own CPU for an item of a batch", each, "ms")
    pool, *served, interpreter = rates.values()
    for name, rate in zip(("batches", "single items", "/run_code"), served, strict=True):
        yield Figure(f"{name} / the local pool", rate / pool, at_least=0.8)
        yield Figure(f"{name} / a new interpreter", rate / interpreter, at_least=5)
    if find_spec("ray"):
        yield from _over_ray(serve, pool)


def _over_ray(serve: tuple[str, ...], local_rate: float) -> Iterator[Figure]:
    cluster = RayCluster()
    try:
        for _ in range(2):
            cluster.add(num_cpus=1)
        with _server(*serve, *cluster.options, **cluster.env) as url:
            (rate,) = _rates({"": partial(_grade, url, _BATCH)}).values()
            each = _cpu_for_an_item(url)
    finally:
        cluster.stop()
    yield Figure("batches, over two Ray nodes of one CPU", rate, "/s")
    yield Figure("that / the local pool", rate / local_rate)
    yield Figure("the service's own CPU for an item there", each, "ms")


def _cpu_for_an_item(url: str) -> float:
    """In milliseconds."""
    before = _cpu_seconds(url)
    _grade(url, _BATCH, _items(_PROGRAMS))
    return 1000 * (_cpu_seconds(url) - before) / _PROGRAMS


def _cpu_seconds(url: str) -> float:
    with urlopen(f"{url}/metrics") as answer:
        figures = answer.read().decode().splitlines()
    return next(float(line.split()[1]) for line in figures if line.startswith("process_cpu"))


def _rates(ways: dict[str, Way]) -> dict[str, float]:
    """The ways take turns, so that a change in the machine's speed hits them alike."""
    rates: dict[str, list[float]] = {name: [] for name in ways}
    for way in ways.values():
        way(_items(_BATCH))
    for _, (name, way) in itertools.product(range(_ROUNDS), ways.items()):
        items = _items(_PROGRAMS // 4 if "interpreter" in name else _PROGRAMS)
        began = time.perf_counter()
        passed = way(items)
        rates[name].append(len(items) / (time.perf_counter() - began))
        if passed != [bool(place % 4) for place in range(len(items))]:
            sys.exit(f"{name} gave a wrong verdict.")
    return {name: median(found) for name, found in rates.items()}


def _items(count: int) -> list[Item]:
    """Every fourth is wrong. A trainer's replies come in groups, which share their tests."""
    items = []
    for place in range(count):
        number = next(_numbers)
        group = number // 8
        added = group if place % 4 else group + 1
        body = f"    total{number} = sum(numbers)\n    return total{number} + {added}"
        tests = f"assert f([1, 2]) == {group + 3}\nassert f([]) == {group}\n"
        items.append({"program": f"def f(numbers):\n{body}\n", "tests": tests})
    return items


def _grade(url: str, size: int, items: list[Item]) -> list[bool]:
    bodies = [{"items": items[start : start + size]} for start in range(0, len(items), size)]
    answers = asyncio.run(_post_all(f"{url}/v1/grade", bodies))
    return [verdict["passed"] for answer in answers for verdict in answer["verdicts"]]


def _run_code(url: str, items: list[Item]) -> list[bool]:
    bodies = [{"code": item["program"] + item["tests"], "language": "python"} for item in items]
    return [one["status"] == "Success" for one in asyncio.run(_post_all(f"{url}/run_code", bodies))]


async def _post_all(url: str, bodies: list[Item]) -> list[Item]:
    """A bare client, since it shares the cores with what it measures."""
    place, answers, left = urlsplit(url), {}, enumerate(bodies)

    async def client() -> None:
        reader, writer = await asyncio.open_connection(place.hostname, place.port)
        for number, body in left:
            text = json.dumps(body)
            head = f"POST {place.path} HTTP/1.1\r\nHost: {place.netloc}\r\n"
            head += f"Content-Type: application/json\r\nContent-Length: {len(text)}\r\n\r\n"
            writer.write((head + text).encode())
            length = (
                (await reader.readuntil(b"\r\n\r\n")).partition(b"content-length:")[2].split()[0]
            )
            answers[number] = json.loads(await reader.readexactly(int(length)))
        writer.close()

    await asyncio.gather(*(client() for _ in range(_CLIENTS)))
    return [answers[number] for number in range(len(bodies))]


@contextmanager
def _server(*command: str, **variables: str) -> Iterator[str]:
    environment = {**os.environ, **variables}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert process.stdout
        try:
            yield process.stdout.readline().strip() or sys.exit(f"{command[:3]} did not start.")
        finally:
            process.terminate()
