"""Unpacks conda packages. It has a process of its own, which can be stopped at any moment."""

import asyncio
import json
import os
import sys
from pathlib import Path
from typing import Any


async def _install(job: dict[str, Any]) -> None:
    import rattler
    from rattler.exceptions import SolverError

    system = {"__glibc": job["glibc"], "__linux": "4.18", "__unix": "0"}
    cache, client = Path(job["cache"]), rattler.Client.default_client()
    try:
        records = await rattler.solve(
            [job["channel"]],
            job["specs"],
            gateway=rattler.Gateway(cache_dir=cache / "index", client=client),
            platforms=[job["platform"], "noarch"],
            virtual_packages=[
                rattler.GenericVirtualPackage(
                    rattler.PackageName(name), rattler.Version(version), rattler.BuildString("0")
                )
                for name, version in system.items()
            ],
        )
    except SolverError as error:
        print(error, file=sys.stderr)
        sys.exit(job["no_solution"])
    await rattler.install(
        records,
        job["folder"],
        cache_dir=cache / "packages",
        platform=rattler.Subdir(job["platform"]),
        client=client,
        alternative_target_prefix=job["prefix"],
        execute_link_scripts=False,
        show_progress=False,
        # A build may write to its prefix, and must not reach the cache through a link.
        config=rattler.Config.from_toml("allow-hard-links = false"),
    )
    print(next(record.version for record in records if record.name.normalized == "python"))


if __name__ == "__main__":
    try:
        asyncio.run(_install(json.loads(os.environ["BENCH_CONDA_JOB"])))
    except Exception as error:
        sys.exit(str(error))
