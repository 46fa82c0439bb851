"""Builds the environments that `sandbox_config.packages` and `.python` ask for.

An environment is one folder, the prefix, with a Python in `bin` and the packages in `lib`. The host
only downloads and unpacks into it. Whatever must run, runs in a sandbox: see `Workshop`.
"""
