"""`bench pack` and `bench reproduce`: all that a run needs in one file, and that file run again."""
