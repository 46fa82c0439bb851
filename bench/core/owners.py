"""Names the process that owns a container or a folder, so that what it left can be found."""

import os
import socket
import sys
from pathlib import Path


def process_space() -> str:
    """The same for two processes only if they can see each other's ids."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}/{namespace.stat().st_ino if namespace.exists() else 0}"


def is_running(pid: int) -> bool:
    if sys.platform == "win32":  # There, os.kill would end it.
        return True
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True
