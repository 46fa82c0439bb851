"""The warm pool, in which programs are graded."""

from bench.sandbox.pool.pool import Pool

__all__ = ["Pool"]
