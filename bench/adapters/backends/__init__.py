"""Whole runs that are handed to another tool, whose scores then land in an ordinary run."""
