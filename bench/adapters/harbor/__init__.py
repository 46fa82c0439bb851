"""Task folders in the format of Harbor and Terminal-Bench."""
