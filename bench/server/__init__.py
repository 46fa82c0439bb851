"""`bench serve`: grading over HTTP."""
