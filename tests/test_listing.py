"""`labdaq runs`: every file is a row, and none is changed."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from lab import ROOT, cycling, labdaq, labdaq_json, simulate

from labdaq.analysis.listing import list_runs
from labdaq.runner.locks import hold_file
from labdaq.storage import read_only
from labdaq.storage.reader import RunFile

DATA = ROOT / "tests" / "data"
CRASH = """import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.executemany("UPDATE run SET value = ? WHERE key = ?", [('"running"', "status"), ("77", "cycles")])
db.commit()
os._exit(0)"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("run"), 'name = "Short"\n[specimen]\nname = "S1"\n' + cycling(5)).path


def listed(folder):
    return {row["file"]: row for row in labdaq_json("runs", folder)["runs"]}


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


def edited(run, path, statement):
    with closing(sqlite3.connect(shutil.copy(run, path))) as db, db:
        db.execute(statement)


def crashed(run, path):
    """Its last commit is only in the log."""
    subprocess.run([sys.executable, "-S", "-c", CRASH, shutil.copy(run, path)], check=True)
    Path(f"{path}.lock").touch()


def test_a_row_agrees_with_the_summary_and_follows_amendments(finished, tmp_path):
    (tmp_path / "series µ #1").mkdir()
    run = shutil.copy(finished, tmp_path / "series µ #1" / "s1.run")
    shutil.copy(DATA / "format-1.db", tmp_path)
    (tmp_path / "photograph.jpg").write_bytes(bytes(1024))
    assert listed(tmp_path)["series µ #1/s1.run"]["specimen"] == "S1"
    labdaq("annotate", run, "name=S1\x1b[2J b")
    rows, summary = listed(tmp_path), labdaq_json("summary", run)
    assert set(rows) == {"series µ #1/s1.run", "format-1.db"}
    row = rows["series µ #1/s1.run"]
    assert (row["specimen"], row["protocol"], row["problem"]) == ("S1\x1b[2J b", "Short", None)
    assert all(row[key] == summary[key] for key in ("started", "status", "reason", "cycles", "peak_load_kn", "origin"))
    assert (rows["format-1.db"]["cycles"], rows["format-1.db"]["problem"]) == (12, None)
    text = labdaq("runs", tmp_path, "--units", "us").stdout
    assert "kip" in text and "\x1b" not in text and len(text.splitlines()) == 3


@pytest.mark.parametrize(
    "protocol",
    [
        '\n[[step]]\ntype = "zero"\n[specimen]\nname = "S9"\n',
        'name = """\n[[step]]"""\nspecimen.name = "S9"\n',
        '[specimen]\r\nname = "S9"\r\n[[step]]\r\ntype = "zero"\r\n',
    ],
)
def test_the_name_is_found_wherever_the_protocol_has_it(finished, tmp_path, protocol):
    edited(finished, tmp_path / "s.db", f"UPDATE inputs SET text = '{protocol}' WHERE role = 'protocol'")
    assert listed(tmp_path)["s.db"]["specimen"] == "S9"


def test_a_killed_run_is_interrupted_and_no_file_changes(finished, tmp_path):
    shutil.copy(finished, tmp_path / "whole.db")
    shutil.copy(DATA / "format-1-interrupted.db", tmp_path)
    for name in ("killed.db", "copied.db"):
        crashed(finished, tmp_path / name)
    (tmp_path / "copied.db-shm").unlink()
    before, rows = contents(tmp_path), listed(tmp_path)
    assert contents(tmp_path) == before
    for name, cycles in (("killed.db", 77), ("copied.db", 77), ("format-1-interrupted.db", 15)):
        assert [rows[name][key] for key in ("status", "cycles", "can_resume")] == ["interrupted", cycles, True]
    with hold_file(tmp_path / "killed.db"):
        row = listed(tmp_path)["killed.db"]
    assert (row["status"], row["can_resume"]) == ("running", False)


@pytest.mark.skipif(sys.platform == "win32", reason="sets Unix permissions")
def test_a_read_only_folder_is_listed(finished, tmp_path):
    shutil.copy(DATA / "format-1.db", tmp_path)
    crashed(finished, tmp_path / "killed.db")
    for path in (*tmp_path.iterdir(), tmp_path):
        path.chmod(0o555)
    try:
        assert {row.file: row.cycles for row in list_runs(tmp_path)} == {"format-1.db": 12, "killed.db": 77}
    finally:
        tmp_path.chmod(0o755)


def test_a_damaged_or_foreign_file_is_a_row_that_says_so(finished, tmp_path):
    (tmp_path / "cut.db").write_bytes(finished.read_bytes()[:9000])
    (tmp_path / "text.db").write_text("load,slip\n" * 100)
    (tmp_path / "empty.db").touch()
    edited(finished, tmp_path / "other.db", "PRAGMA application_id = 7")
    edited(finished, tmp_path / "newer.db", "PRAGMA user_version = 99")
    edited(finished, tmp_path / "fact.db", "UPDATE run SET value = '{' WHERE key = 'cycles'")
    edited(finished, tmp_path / "table.db", "DROP TABLE chunks")
    rows = listed(tmp_path)
    assert {name.removesuffix(".db"): row["status"] for name, row in rows.items()} == {
        "cut": "damaged", "text": "foreign", "empty": "foreign", "other": "foreign", "newer": "unreadable",
        "fact": "completed", "table": "completed",
    }  # fmt: skip
    assert all(row["problem"] for row in rows.values())
    assert rows["fact.db"]["cycles"] == 5 and "newer labdaq" in rows["newer.db"]["problem"]
    assert "damaged" in labdaq("runs", tmp_path).stdout


def test_a_folder_that_is_missing_or_empty(finished, tmp_path):
    for wrong in (tmp_path / "none", finished):
        assert "cannot be listed" in labdaq("runs", wrong, expect=2).stderr
    assert "no run files" in labdaq("runs", tmp_path).stdout and listed(tmp_path) == {}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_utf_8(finished, tmp_path):
    shutil.copy(finished, tmp_path / os.fsdecode(b"\xe9.db"))
    assert listed(tmp_path)["\ufffd.db"]["cycles"] == 5


def test_an_untouched_file_cannot_be_written_or_held_for_long(finished, tmp_path, monkeypatch):
    crashed(finished, tmp_path / "killed.db")
    for path in (finished, tmp_path / "killed.db"):
        with RunFile(path, leave_untouched=True) as run, pytest.raises(sqlite3.OperationalError, match="readonly"):
            run.db.executescript("PRAGMA query_only = OFF; DELETE FROM events")
    monkeypatch.setattr(read_only, "_LONGEST_READ_S", 0.01)
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
    with closing(read_only.connect(finished)) as db, pytest.raises(sqlite3.OperationalError, match="interrupted"):
        db.execute(endless).fetchone()


def test_a_run_whose_writer_closes_it_just_as_it_is_opened_is_listed_as_it_is(finished, tmp_path, monkeypatch):
    writer, connect = sqlite3.connect(shutil.copy(finished, tmp_path / "r.db")), sqlite3.connect
    with writer:
        writer.execute("UPDATE run SET value = '77' WHERE key = 'cycles'")

    def just_after_the_writer_has_gone(*given, **keys):
        writer.close()
        return connect(*given, **keys)

    monkeypatch.setattr(sqlite3, "connect", just_after_the_writer_has_gone)
    assert [(row.status, row.cycles, row.problem) for row in list_runs(tmp_path)] == [("completed", 77, None)]
