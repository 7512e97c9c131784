"""SQLite, DuckDB and PostgreSQL as sources."""

import contextlib
import datetime as dt
import glob
import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
import traceback
from pathlib import Path

import duckdb
import pytest
from click.testing import CliRunner
from data_helpers import cells

import ssm_rs as ssm
from ssm_rs._cli import main
from ssm_rs._data.database import contents

PASSWORD = "s3cret word"
ODD = 'Odd "one"; DROP TABLE log'
SETUP = [
    "CREATE TABLE log (card BIGINT, seen TIMESTAMP, shop TEXT, amount NUMERIC(9, 2))",
    "INSERT INTO log VALUES (1234567890123456789, '2024-01-02 09:30:00', 'café', 2), "
    "(7, '2024-01-03 10:00:00', NULL, 12.25), (7, '2024-01-01 08:00:00', 'bar', NULL)",
    """CREATE VIEW "Odd ""one""; DROP TABLE log" AS SELECT shop, card FROM log WHERE shop < 'c'""",
]
EXPECTED = {
    "seen": [dt.datetime(2024, 1, *each) for each in ((1, 8), (3, 10), (2, 9, 30))],
    "shop": ["bar", None, "café"],
    "amount": [None, 12.25, 2],
}


@contextlib.contextmanager
def postgresql_server():
    """The address of a new server on the loopback address, which asks for a password."""
    found = [shutil.which("initdb"), *sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"))]
    if not any(found):
        pytest.skip("PostgreSQL is not installed: there is no initdb")
    programs = Path(next(filter(None, found))).resolve().parent
    user = "nobody" if os.name == "posix" and os.geteuid() == 0 else None  # it refuses root
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, user)
        run("initdb", "--no-sync", "--no-locale", "-EUTF8", "-Uann", "-Amd5", "--pwfile=password")
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        settings = f"-F -p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories="
        run("pg_ctl", "start", "-w", "-l", "log", "-o", settings)
        try:
            yield f"postgresql://ann:{PASSWORD.replace(' ', '%20')}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "-w", "-m", "immediate")


@pytest.fixture(scope="module")
def postgresql():
    adbc = pytest.importorskip("adbc_driver_postgresql.dbapi")
    with postgresql_server() as address:
        with adbc.connect(address, autocommit=True) as connection, connection.cursor() as cursor:
            for statement in [*SETUP, "CREATE SEQUENCE counter"]:
                cursor.execute(statement)
        yield address


def made(path, engine, statements):
    with contextlib.closing(engine.connect(str(path))) as connection:
        for statement in statements:
            connection.execute(statement)
        connection.commit()
    return path


@pytest.fixture(scope="module", params=[sqlite3, duckdb, None], ids=["sqlite", "duckdb", "pg"])
def source(request, tmp_path_factory):
    if request.param is None:
        return request.getfixturevalue("postgresql")
    return made(tmp_path_factory.mktemp("sql") / "shop #1.db", request.param, SETUP)


@pytest.mark.parametrize(
    "options", [{"table": "log"}, {"table": "LOG"}, {"query": "SELECT * FROM log; \n"}]
)
def test_a_table_and_a_query_give_their_rows(source, options):
    database = ssm.read(source, **options)
    assert database.ids == [7, 1234567890123456789]
    assert cells(contents(database).events) == EXPECTED


def test_a_tables_name_is_quoted(source):
    assert ssm.read(source, table=ODD).ids == ["bar"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "several tables. Choose table= from .*'log'"),
        ({"table": "log; --"}, "there is no table 'log; --'"),
        ({"table": "log", "query": "SELECT 1"}, "not both"),
        ({"query": "SELECT nothing_here FROM log"}, "failed.*nothing_here"),
        ({"query": "SELECT * FROM log WHERE card = 0"}, "the table is empty"),
        ({"query": "DELETE FROM log RETURNING *"}, "failed"),
        (
            {"query": "SELECT 1) AS a; DELETE FROM log; SELECT * FROM (SELECT 1"},
            "failed|one SELECT",
        ),
    ],
)
def test_a_bad_choice_is_named_and_nothing_is_written(source, options, message):
    with pytest.raises(ssm.InputError, match=message):
        ssm.read(source, **options)
    assert ssm.read(source, table="log").lengths.sum() == 3


@pytest.mark.parametrize("engine", [sqlite3, duckdb])
def test_a_file_with_one_table_needs_no_option(tmp_path, engine):
    path = made(tmp_path / "shop", engine, SETUP[:2])
    before = path.read_bytes()
    assert len(ssm.read(path)) == 2
    assert path.read_bytes() == before


def test_a_sqlite_column_may_change_its_type_far_down(tmp_path, monkeypatch):
    monkeypatch.setattr("ssm_rs._data.tables.sql.BATCH_ROWS", 1)
    rows = "INSERT INTO t VALUES (9007199254740993, NULL, 1), ('ann', 1, 2), (5, 2.5, 3)"
    database = ssm.read(made(tmp_path / "db", sqlite3, ["CREATE TABLE t (id, v, w)", rows]))
    assert database.ids == ["5", "9007199254740993", "ann"]
    assert cells(contents(database).events) == {"v": [2.5, None, 1], "w": [3, 1, 2]}


def test_a_query_of_a_plain_file_is_refused(read):
    with pytest.raises(ssm.InputError, match="query= only for a database"):
        read("id,v\na,x\n", query="SELECT 1")


def test_the_types_of_postgresql(postgresql):
    query = """SELECT 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid AS id, '10.0.0.1'::inet AS ip,
        '2024-01-02 09:00+01'::timestamptz AS at, '{"shop": "x"}'::jsonb AS props, true AS new"""
    database = ssm.read(postgresql.replace("postgresql:", "postgresql+psycopg:"), query=query)
    assert database.ids == ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"]
    assert cells(contents(database).events) == {
        "at": [dt.datetime(2024, 1, 2, 8)],
        "ip": ["10.0.0.1/32"],
        "props.shop": ["x"],
        "new": [True],
    }


def test_the_connection_is_read_only(postgresql):
    with pytest.raises(ssm.InputError, match="read-only transaction"):
        ssm.read(postgresql, query="SELECT 1 AS id, nextval('counter') AS v")


def test_a_lost_connection_is_one_error_and_gives_no_rows(postgresql):
    query = """SELECT n % 9 AS id, CASE WHEN n = 50000 THEN pg_terminate_backend(pg_backend_pid())
        ELSE false END AS v FROM generate_series(1, 100000) AS n"""
    with pytest.raises(ssm.InputError, match=r"\A.*PostgreSQL failed, and no row was used.*\Z"):
        ssm.read(postgresql, query=query)


@pytest.mark.parametrize("password", ["s3cret", "s3cret%zz", "x@s3cret", "x/s3cret", "x?s3cret"])
def test_no_error_shows_a_password(postgresql, password):
    server = postgresql.partition("@")[2]
    for address in (
        f"postgresql://ann:{password}@{server}",
        f"postgresql://{server}?user=ann&password={password}",
        f"mysql://ann:{password}@{server}",
    ):
        with pytest.raises(ssm.InputError) as caught:
            ssm.read(address, table="log")
        assert "s3cret" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
def test_no_output_shows_a_password(postgresql, tmp_path):
    record, report = tmp_path / "run.json", tmp_path / "report.html"
    arguments = ["match", postgresql, postgresql, "--score", "js", "--k", "all", "--value", "card"]
    arguments += ["--left-table", ODD, "--right-query", "SELECT 'pub' AS shop, 7 AS card"]
    done = CliRunner().invoke(main, [*arguments, "--record", str(record), "--report", str(report)])
    assert done.exit_code == 0, done.output
    assert "bar,pub" in done.stdout
    assert "ann:***@" in record.read_text()
    assert "s3cret" not in done.output + record.read_text() + report.read_text()
