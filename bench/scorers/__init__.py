"""Scorers, which grade a stored reply, and the metrics, filters and judge that they use."""
