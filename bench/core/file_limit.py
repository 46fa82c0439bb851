"""The limit on open files, which is usually 256 or 1,024."""

import sys


def allow_open_files(wanted: int) -> int:
    """Raise the limit towards `wanted`, and return how many of those are allowed."""
    if sys.platform == "win32":
        return wanted
    import resource

    limit, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if not 0 <= limit < wanted:
        return wanted
    limit = min(wanted, hard) if hard > 0 else wanted
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
    return limit
