"""Runs model code: programs in a warm pool, and agents in environments of their own."""
