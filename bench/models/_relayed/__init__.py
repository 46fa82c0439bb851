"""Calls that an agent has written itself, in any of the three APIs."""
