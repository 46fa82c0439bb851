"""Pure functions from a reply to its thinking, code, answer or tool calls."""
