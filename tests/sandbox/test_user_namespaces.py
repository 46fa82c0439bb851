import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError
from bench.sandbox.providers import bubblewrap, user_namespaces

APPARMOR = "kernel/apparmor_restrict_unprivileged_userns"
UID_MAP = "setting up uid map: Permission denied"


@pytest.mark.parametrize(
    ("settings", "printed", "advice"),
    [
        ({APPARMOR: 1}, UID_MAP, "AppArmor restricts"),
        ({APPARMOR: 1}, "loopback: Failed RTM_NEWADDR: Operation not permitted", "AppArmor"),
        ({APPARMOR: 1}, "Unknown option --size", "Install your system's"),
        ({APPARMOR: 0}, UID_MAP, "Install your system's"),
        (
            {APPARMOR: 1, "user/max_user_namespaces": 0},
            "Creating new namespace failed: No space left on device",
            "sysctl user.max_user_namespaces=",
        ),
    ],
)
def test_a_failure_names_the_setting_behind_it(tmp_path, monkeypatch, settings, printed, advice):
    for name, value in settings.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    program = tmp_path / "bwrap"
    program.write_text(f"#!/bin/sh\necho 'bwrap: {printed}' >&2\nexit 1\n")
    program.chmod(0o755)
    monkeypatch.setattr(user_namespaces, "_SETTINGS", tmp_path)
    monkeypatch.setattr(bubblewrap, "_programs", lambda: [str(program)])
    with pytest.raises(BenchError, match=f"{printed}.*{advice}"):
        bubblewrap.BubblewrapBackend(EnvironmentSpec())
