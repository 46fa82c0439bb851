from importlib.util import find_spec
from typing import Any

import click

from bench.cli._options import GroupedCommand, benchmarks_argument, heading

_access, _limit = heading("Who may ask"), heading("Limits")
_sandbox, _data = heading("Sandbox"), heading("Benchmarks and replies")


@click.command(cls=GroupedCommand)
@benchmarks_argument("datasets", metavar="[BENCHMARK]...")
@_access("--host", metavar="ADDRESS", help="Any but loopback needs a token.  [default: 127.0.0.1]")
@_access("--port", type=int, metavar="N", help="0 takes any.  [default: 8080]")
@_access("--token", envvar="BENCH_SERVE_TOKEN", help="Better given as BENCH_SERVE_TOKEN.")
@_access("--allow-host", multiple=True, metavar="NAME", help="Another name that clients use.")
@_limit("--timeout", metavar="S", help="CPU time, unless a request sets it.  [default: 3]")
@_limit("--max-timeout", metavar="S", help="The most that a request may set.  [default: 30]")
@_limit("--max-item-time", metavar="S", help="For all of an item's cases.  [default: 300]")
@_limit("--max-body", metavar="SIZE", help="Of a request.  [default: 32m]")
@_limit("--max-batch", type=int, metavar="N", help="Items in a request.  [default: 1024]")
@_limit("--max-queue", type=int, metavar="N", help="Items not yet answered.  [default: 8192]")
@_sandbox("--sandbox-config", metavar="K=V,...", help="memory, packages, python and so on.")
@_sandbox("--sandbox-type", metavar="TYPE", help="docker or bubblewrap.")
@_sandbox("--sandbox-workers", type=int, metavar="N", help="How many.  [default: one a core]")
@_sandbox("--executor", metavar="NAME", help="local, or ray to spread over a cluster.")
@_sandbox("--ray-address", metavar="HOST:PORT", help="A cluster that is running.")
@_data("--dataset-args", metavar="JSON", help="Options for each benchmark, under its name.")
@_data("--dataset-dir", metavar="DIR", help="Datasets on disk, as DIR/<benchmark>/.")
@_data("--thinking-tags", nargs=2, metavar="OPEN CLOSE", help="A format that bench lacks.")
@_data("--offline", is_flag=True, help="Download and pull nothing, or BENCH_OFFLINE=1.")
def command(thinking_tags: tuple[str, str] | None, **options: Any) -> None:
    """Grade replies over HTTP, for instance as a reward for training.

    It prints its URL once it is ready, and has its OpenAPI page at /docs. Each BENCHMARK is
    downloaded and loaded first. Any other can be asked for if its data is on this machine.

    \b
    Example:
      bench serve humaneval --port 8080
    """
    from bench.core.errors import missing_extra

    if not all(map(find_spec, ("fastapi", "fastapi_offline", "prometheus_client", "uvicorn"))):
        raise missing_extra("bench serve", "serve")

    from bench.runner.config import TaskConfig
    from bench.server.serve import serve
    from bench.server.settings import ServiceSettings

    given = {name: value for name, value in options.items() if value not in (None, ())}
    own = {name: given.pop(name) for name in ServiceSettings.model_fields if name in given}
    given["generation_config"] = {"thinking_tags": thinking_tags or ()}
    serve(TaskConfig.parse(given), ServiceSettings.parse(own), click.echo)
