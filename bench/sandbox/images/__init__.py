"""Finds, pulls and builds images. Importing this package does not import Docker's client."""
