"""An attempt's own sandbox: a scratch shell, or a container with a writable root."""

from bench.sandbox.environments.local import LocalEnvironments

__all__ = ["LocalEnvironments"]
