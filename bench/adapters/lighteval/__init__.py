"""Lighteval's way to write a benchmark: a function from a row to a Doc."""
