"""What starts a sandbox: Docker, bubblewrap or, with no confinement, the host."""
