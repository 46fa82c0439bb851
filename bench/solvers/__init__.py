"""Solvers, which make a reply: one call, log-probabilities, or an agent with tools."""
