"""Serves the model to an agent that brings its own client, and records what passes."""
