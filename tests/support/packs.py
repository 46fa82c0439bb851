"""Makes packs that `bench pack` never would."""

import hashlib
import json
import sqlite3
import zipfile
from contextlib import closing


def altered(pack, output, files=None, manifest=None, *, is_listed=True):
    """A copy with `files` added or replaced, and `manifest` laid over its own."""
    with zipfile.ZipFile(pack) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    listing = json.loads(members.pop("manifest.json"))
    for name, content in (files or {}).items():
        members[name] = content
        if is_listed:
            digest = hashlib.sha256(content).hexdigest()
            listing["files"][name] = {"sha256": digest, "size": len(content)}
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", json.dumps(listing | (manifest or {})))
        for name, content in members.items():
            archive.writestr(name, content)
    return output


def with_run(pack, output, script="", settings=None):
    """A copy whose run has had an SQL `script` run on it, and has other `settings`."""
    database = output.with_suffix(".db")
    with zipfile.ZipFile(pack) as archive:
        database.write_bytes(archive.read("run/run.db"))
    with closing(sqlite3.connect(database)) as connection, connection:
        config = json.loads(connection.execute("SELECT config FROM run").fetchone()[0])
        connection.execute("UPDATE run SET config = ?", [json.dumps(config | (settings or {}))])
        connection.executescript(script)
    return altered(pack, output, {"run/run.db": database.read_bytes()})
