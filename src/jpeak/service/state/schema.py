"""Makes a new database from schema.sql, and takes an older one through the files of steps/.

Step N leads from version N-1 to version N. A change to the layout goes in schema.sql and in the step that is not yet
released. A test compares the two.
"""

import json
import re
import sqlite3
from contextlib import closing, suppress
from importlib.resources import files

from jpeak.errors import JpeakError
from jpeak.result import Result
from jpeak.service.records.rows import Codes
from jpeak.service.state import codec, packing

VERSION = 3
APPLICATION_ID = 0x4A50454B  # "JPEK"
OLDEST_SQLITE = (3, 28, 0)  # the oldest that the state's tests have passed on; a backup's VACUUM INTO came in 3.27
SUMMARY_ONLY = "Only a summary of this result was kept: its measurements and leads have passed the retention period."


class StateError(JpeakError):
    """The state folder cannot be used."""


def check_sqlite() -> None:
    need = f"the service needs SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later, with its JSON functions"
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise StateError(f"{need}, and this Python has {sqlite3.sqlite_version}")
    try:
        with closing(sqlite3.connect(":memory:")) as connection:
            connection.execute("SELECT json('1')")
    except sqlite3.OperationalError:
        raise StateError(f"{need}, which this Python's lacks") from None


def check_version(connection: sqlite3.Connection) -> int:
    """The version of a state that this release can use; 0 for a new one."""
    version, owner, tables = connection.execute(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if version > VERSION:
        raise StateError(
            f"it has schema version {version}, from a newer jpeak; this release reads up to {VERSION}. Upgrade jpeak"
        )
    if tables and owner != APPLICATION_ID:
        raise StateError("it is another program's database")
    return int(version)


def migrate(connection: sqlite3.Connection) -> None:
    """Bring the layout up to date, inside the caller's transaction: all the steps, or none."""
    version = check_version(connection)
    connection.create_function("packed_findings", 2, _packed_findings)
    connection.create_function("codes_of", 1, _codes_of)
    connection.create_function("processing_id_of", 1, _processing_id_of)
    for name in [f"steps/{step + 1}.sql" for step in range(version, VERSION)] if version else ["schema.sql"]:
        statement = ""
        for line in script(name).splitlines(keepends=True):  # `executescript` would commit
            if sqlite3.complete_statement(statement := statement + line):
                connection.execute(statement)
                statement = ""
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {VERSION}")


def script(name: str) -> str:
    return files("jpeak.service.state").joinpath(name).read_text(encoding="utf-8")


def _packed_findings(document: bytes | None, summary: str) -> bytes:
    """What a version of 0.1.0 or 0.2.0 said, from its JSON document, or else from the summary that outlived it."""
    with suppress(ValueError):
        values = json.loads(document or b"")
        return packing.pack(codec.validated(Result, values.get("automated_result", values)))
    source = dict.fromkeys(("sha256", "patient_id", "acquired_at", "analysed_s"))
    source |= {"format": "", "duration_s": 0.0, "warnings": [SUMMARY_ONLY]}
    return packing.pack(
        json.loads(summary) | {"criteria": "earlier", "software_version": "0.1.0 or 0.2.0", "source": source}
    )


def _codes_of(analysis: bytes) -> str:
    return codec.encode(packing.unpack(Codes, analysis))


def _processing_id_of(oru: bytes) -> str | None:
    """MSH-11."""
    found = re.match(rb"MSH(?:\|[^|\r]*){9}\|([PTD])\|", oru)
    return found[1].decode() if found else None
