"""EvalScope's adapter classes: one object whose hooks stand for all the parts of a benchmark."""
