"""Lists the run files under a folder. It reads only each file's facts, and changes nothing."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from labdaq.errors import InputError
from labdaq.records.status import can_resume
from labdaq.records.words import Origin, RunStatus
from labdaq.storage import read_only, schema
from labdaq.storage.amendments import Amendments
from labdaq.storage.facts import read_facts

Unlisted = Literal["damaged", "foreign", "unreadable"]
"""In place of a status, for a file that gives none."""
_SMALLEST_PAGE = 512  # bytes; the size of any SQLite file is a multiple of this
_NO_SIGN_OF_DAMAGE = ("SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_READONLY", "SQLITE_IOERR", "SQLITE_INTERRUPT")
_FOREIGN = "It is not a labdaq run file."
_RETRIES_S, _JUST_WRITTEN_S = (0.002, 0.01, 0.05), 5.0


class RunRow(Struct, frozen=True):
    """All its fields but `path` are the keys of `labdaq runs --json`."""

    path: Path
    file: str
    """From the listed folder, with forward slashes."""
    status: RunStatus | Unlisted
    specimen: str = ""
    started: str = ""
    protocol: str = ""
    reason: str | None = None
    cycles: int | None = None
    peak_load_kn: float | None = None
    origin: Origin | None = None
    can_resume: bool = False
    problem: str | None = None
    """What is wrong with the file, in words. A run that is only partly damaged keeps its own status."""

    @property
    def is_going(self) -> bool:
        return self.status in ("running", "paused")

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "path"}


def list_runs(folder: Path) -> list[RunRow]:
    """The newest first, and last the files that give no date."""
    root = checked_folder(folder)
    return in_order([row_of(root, path) for path in run_files(root)])


def checked_folder(folder: Path) -> Path:
    """Resolved, as `run_files` and `row_of` need it."""
    try:
        os.scandir(folder).close()
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(f"{folder}: cannot be listed ({why}). Give a folder that holds run files.") from None
    return folder.resolve()


def in_order(rows: list[RunRow]) -> list[RunRow]:
    return sorted(sorted(rows, key=lambda row: row.file), key=lambda row: row.started, reverse=True)


def run_files(folder: Path) -> Iterator[Path]:
    """Each `.db` file, and any run file with another name. Hidden folders and links to folders are passed over."""
    folders = [folder]
    while folders:
        try:
            entries = list(os.scandir(parent := folders.pop()))
        except OSError:
            continue
        for entry in entries:
            path = parent / entry.name
            try:
                if entry.is_dir(follow_symlinks=False):
                    # Resolving finds Windows' junctions too.
                    folders += [path] if not entry.name.startswith(".") and path.resolve() == path else []
                elif entry.is_file() and (entry.name.lower().endswith(".db") or _is_run_by_content(entry)):
                    yield path
            except OSError:
                continue  # it has gone, or is a loop of links


def row_of(root: Path, path: Path) -> RunRow:
    """`path` is one of `run_files(root)`."""
    name = os.fsencode(path.relative_to(root).as_posix()).decode(errors="replace")
    blank = RunRow(path, name, "unreadable")
    try:
        real = path.resolve() if path.is_symlink() else path
        if not real.is_relative_to(root):
            return replace(blank, problem="It is a link to a file outside the folder.")
        row = _read_patiently(real, blank)
        if row.is_going and not read_only.is_being_run(real):
            row = _read_patiently(real, blank)  # it may have ended since the first look
            if row.is_going:
                return replace(row, status="interrupted", can_resume=can_resume("interrupted", row.reason))
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorname", "")
        if code == "SQLITE_NOTADB":
            return replace(blank, status="foreign", problem=_FOREIGN)
        if code.startswith(_NO_SIGN_OF_DAMAGE):
            return replace(blank, problem=f"It cannot be opened ({error}).")
        return replace(blank, status="damaged", problem=f"It is damaged ({error}).")
    except (ValueError, TypeError, OverflowError):  # values of the wrong kind, where the facts are worked out from
        return replace(blank, status="damaged", problem="It is damaged. labdaq verify says more.")
    except OSError as error:
        return replace(blank, problem=f"It cannot be opened ({error.strerror}).")
    return row


def _read_patiently(path: Path, blank: RunRow) -> RunRow:
    """A writer that opens or closes the file just now can make it look unreadable, or even damaged."""
    for wait_s in _RETRIES_S:
        try:
            return _read(path, blank)
        except sqlite3.Error:
            if abs(time.time() - path.stat().st_mtime) > _JUST_WRITTEN_S and not Path(f"{path}-wal").exists():
                raise
            time.sleep(wait_s)
    return _read(path, blank)


def _read(path: Path, blank: RunRow) -> RunRow:
    problems: list[str] = []
    with closing(read_only.connect(path)) as db:
        db.execute("BEGIN")
        if not _is_ours(db):
            return replace(blank, status="foreign", problem=_FOREIGN)
        try:
            version = schema.version_of(db, path)
        except InputError as error:
            return replace(blank, problem=f"It {str(error).removeprefix(f'{path}: ')}")
        problems += [f"The table {table} is missing." for table in schema.replace_missing_tables(db, version)]
        facts, damaged = read_facts(db)
        specimen = Amendments(db, problems.append).specimen().get("name", "")
    if damaged:
        problems.append(f"These facts are damaged: {', '.join(damaged)}.")
    return replace(
        blank,
        status=facts.status,
        specimen=str(specimen),
        started=facts.started,
        protocol=facts.name,
        reason=facts.reason,
        cycles=facts.cycles,
        peak_load_kn=facts.peak.load if facts.peak and abs(facts.peak.load) < float("inf") else None,
        origin=facts.origin,
        can_resume=can_resume(facts.status, facts.reason),
        problem=" ".join(problems) or None,
    )


def _is_ours(db: sqlite3.Connection) -> bool:
    return bool(db.execute("PRAGMA application_id").fetchone()[0] == schema.APPLICATION_ID)


def _is_run_by_content(entry: os.DirEntry[str]) -> bool:
    # Through SQLite, because to open and close a file in another way would drop this process's locks on it.
    if entry.name.startswith(".") or entry.name.endswith(("-wal", "-shm")) or entry.is_symlink():
        return False
    if not (size := entry.stat().st_size) or size % _SMALLEST_PAGE:
        return False
    try:
        with closing(read_only.connect(Path(entry.path))) as db:
            return _is_ours(db)
    except sqlite3.Error:
        return False
