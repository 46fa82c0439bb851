"""Reads Compose files through Docker Compose itself, and says what they ask of the host."""
