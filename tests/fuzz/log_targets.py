"""What comes out of a repository's container: patches, test logs and the witness's record."""

from bench.reading.patches import file_changes
from tests.fuzz.target import Target

_PATCHES = [
    b"diff --git a/x.py b/x.py\n--- a/x.py\n+++ b/x.py\n@@ -1,2 +1,2 @@\n a\n-b\n+c\n",
]


def _patch(data):
    file_changes(data.decode(errors="surrogateescape"))


TARGETS = {"patch": Target(_patch, lambda: _PATCHES, ["bench.reading.patches"], ["--- "])}
