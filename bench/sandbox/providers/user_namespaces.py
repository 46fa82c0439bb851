"""Says which of the kernel's settings keeps bubblewrap from making a user namespace."""

import re
from pathlib import Path

_SETTINGS = Path("/proc/sys")
_APPARMOR = "kernel.apparmor_restrict_unprivileged_userns"
_APPARMOR_PROFILE = "/usr/share/apparmor/extra-profiles/bwrap-userns-restrict"
# Each forbids user namespaces when it is 0. The value is one that allows them.
_SWITCHES = {"kernel.unprivileged_userns_clone": 1, "user.max_user_namespaces": 15000}
_REFUSED = re.compile(r"(?i)permission|not permitted|namespace")


def advice(failure: str) -> str:
    """The cause and the fix, given the last line that bubblewrap printed."""
    if _REFUSED.search(failure):
        for name, allowing in _SWITCHES.items():
            if _setting(name) == "0":
                return (
                    "This machine has user namespaces turned off. Run `sudo sysctl "
                    f"{name}={allowing}`, or use Docker."
                )
        if _setting(_APPARMOR) == "1":
            return (
                "AppArmor restricts user namespaces on this machine, as it does by default from "
                "Ubuntu 24.04 on. To allow them for bubblewrap alone, run `sudo apt install "
                f"bubblewrap apparmor-profiles && sudo cp {_APPARMOR_PROFILE} /etc/apparmor.d/ && "
                "sudo systemctl reload apparmor`. To allow them for every program, run `sudo "
                f"sysctl {_APPARMOR}=0`. Or use Docker."
            )
    return (
        "Install your system's `bubblewrap` package and allow unprivileged user namespaces, or "
        "use Docker."
    )


def _setting(name: str) -> str | None:
    try:
        return _SETTINGS.joinpath(*name.split(".")).read_text().strip()
    except OSError:
        return None
