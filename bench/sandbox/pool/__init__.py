"""The warm pool, in which programs are graded."""

from bench.sandbox.pool.pool import Lacking, Pool

__all__ = ["Lacking", "Pool"]
