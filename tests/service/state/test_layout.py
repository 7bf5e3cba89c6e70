"""schema.sql is what the steps lead to, and only the state's own modules touch its tables."""

import ast
import re
import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import pytest

import jpeak.service
from jpeak.service.state import database, schema

SERVICE = Path(jpeak.service.__file__).parent
SQL = re.compile(
    r"\b(SELECT .* FROM|INSERT (OR \w+ )?INTO|REPLACE INTO|UPDATE \w+ SET|DELETE FROM|PRAGMA)\b", re.DOTALL
)
WRITE = re.compile(r"(?:INTO|UPDATE|DELETE FROM|\.insert\()\s*\"?([a-z_0-9]+)")


def layout(connection):
    def pragma(name, table, start):
        return sorted((row[start:] for row in connection.execute(f"PRAGMA {name}({table})")), key=repr)

    found = {}
    for kind, name, table, sql in connection.execute("SELECT type, name, tbl_name, sql FROM sqlite_master").fetchall():
        if kind == "table":
            found[name] = pragma("table_info", name, 1), pragma("foreign_key_list", name, 2), "AUTOINCREMENT" in sql
        elif sql:
            found[name] = sql.split()
        else:  # the index of a UNIQUE or PRIMARY KEY constraint
            found[table, name[-1]] = pragma("index_info", name, 2)
    return found


@pytest.mark.parametrize("version", range(1, schema.VERSION))
def test_the_steps_lead_to_the_present_schema(version):
    with closing(sqlite3.connect(":memory:")) as new, closing(sqlite3.connect(":memory:")) as old:
        schema.migrate(new)
        for step in range(1, version + 1):
            old.executescript(schema.script(f"steps/{step}.sql"))
        old.executescript(f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = {version}")
        schema.migrate(old)
        assert layout(old) == layout(new)


def test_no_sql_stands_outside_the_state():
    offenders = []
    for path in (path for top in ("service", "review", "cli") for path in (SERVICE.parent / top).rglob("*.py")):
        for node in [] if SERVICE / "state" in path.parents else ast.walk(ast.parse(path.read_text())):
            is_sql = isinstance(node, ast.Constant) and isinstance(node.value, str) and SQL.search(node.value)
            is_query = isinstance(node, ast.Attribute) and re.search(
                r"state\.(rows?|value|all|first|write|insert)$", ast.unparse(node)
            )
            if is_sql or is_query:
                offenders.append(f"{path.name}:{node.lineno}")
    assert offenders == []


def test_each_table_has_the_one_writer_that_the_schema_names():
    named = {}
    for module, part in re.findall(
        r"-- (tables/\w+\.py) -+\n(.*?)(?=-- tables/|-- Triggers)", schema.script("schema.sql"), re.S
    ):
        named |= {table: {module} for table in re.findall(r"CREATE TABLE (\w+)", part)}
    writers = defaultdict(set)
    for path in (SERVICE / "state").rglob("*.py"):
        if path.name != "copying.py":  # it writes only to a backup, which may be of any release
            for table in set(WRITE.findall(path.read_text())) & named.keys():
                writers[table].add(path.relative_to(SERVICE / "state").as_posix())
    assert writers == named


def test_an_sqlite_that_is_too_old_is_refused_by_name_before_anything_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 27, 2))
    with pytest.raises(schema.StateError, match=r"needs SQLite 3\.28\.0 or later"):
        database.State(tmp_path)
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 28, 0))
    with database.State(tmp_path) as state:
        assert state.value("PRAGMA user_version") == schema.VERSION
