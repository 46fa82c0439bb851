"""Merges what the nodes say of their sandboxes."""

import logging

from bench.core.errors import BenchError
from bench.core.records import Json

log = logging.getLogger(__name__)


def describe_all(sandboxes: list[Json]) -> Json:
    """One description of the nodes' sandboxes, which lists each image that they use."""
    kinds = sorted({sandbox["type"] for sandbox in sandboxes})
    if len(kinds) > 1:
        raise BenchError(
            f"Some nodes would use {' and others '.join(kinds)}. Name one with --sandbox-type."
        )
    merged = _merged(sandboxes)
    if ", " in merged.get("environment", {}).get("name", ""):
        log.warning(
            "The nodes hold different versions of Python or its packages. Pin them in "
            "sandbox_config, or carry one build to all with `bench images save` and `load`."
        )
    return merged


def _merged(tables: list[Json]) -> Json:
    merged: Json = {}
    for key in dict.fromkeys(key for table in tables for key in table):
        values = [table[key] for table in tables if key in table]
        is_table = isinstance(values[0], dict)
        merged[key] = _merged(values) if is_table else ", ".join(sorted(set(map(str, values))))
    return merged
