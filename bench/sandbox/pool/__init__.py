"""The warm pool, in which programs are graded."""

from bench.sandbox.pool.pool import Lacking, Pool, is_lack, threads_for

__all__ = ["Lacking", "Pool", "is_lack", "threads_for"]
