"""Sandboxes behind an HTTP server: a `bench serve`, or ms-enclave's."""
