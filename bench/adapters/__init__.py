"""Files and folders as benchmarks.

Each module or package here has `resolve(reference, config)`, which returns the adapter classes
that `reference` stands for, or None if it is not in that format.
"""
