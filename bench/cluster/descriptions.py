"""Merges what the nodes say of their sandboxes."""

from bench.core.errors import BenchError
from bench.core.records import Json


def describe_all(sandboxes: list[Json]) -> Json:
    """One description of the nodes' sandboxes, which lists each image that they use."""
    kinds = sorted({sandbox["type"] for sandbox in sandboxes})
    if len(kinds) > 1:
        raise BenchError(
            f"Some nodes would use {' and others '.join(kinds)}. Name one with --sandbox-type."
        )
    return {key: ", ".join(sorted({str(s[key]) for s in sandboxes})) for key in sandboxes[0]}
