"""Grades single items outside a run, for `Grader` and `bench serve`."""
