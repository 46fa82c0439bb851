"""Reads a maths answer, in LaTeX, plain text or Unicode, as a value with its units and bases."""
