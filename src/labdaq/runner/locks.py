"""One run to a file, and one to a rig. The system frees a dead process's locks by itself."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from labdaq.errors import InputError
from labdaq.runner.home import key_of

if TYPE_CHECKING:
    from labdaq.instruments.rig import Rig

IN_USE = "labdaq-in-use"
"""On Windows, every test of any user holds this name. The installer looks for it, so it must never change."""
_PATIENCE_S = 0.5  # a lock may be held for a moment by a process that is only looking, or is ending
_RETRY_S = 0.05
_EVERYONES_FOLDER = Path("/tmp")  # the temporary folder is another where TMPDIR is set, as on macOS


def _beside(run: Path) -> Path:
    return Path(f"{run.resolve()}.lock")


@contextmanager
def _held(path: Path, refusal: str) -> Iterator[None]:
    lock = FileLock(path, timeout=_PATIENCE_S, mode=0o666)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(refusal) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be made ({error.strerror}). Check that you may write there.") from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release, and refuses before
            path.unlink()
        lock.release()


if sys.platform == "win32":
    from labdaq.windows.names import holding

    @contextmanager
    def _held_by_name(name: str, refusal: str) -> Iterator[None]:
        for _ in range(round(_PATIENCE_S / _RETRY_S)):
            with holding(name) as alone:
                if alone:
                    yield
                    return
            time.sleep(_RETRY_S)
        raise InputError(refusal)


@contextmanager
def _held_for_all_users(name: str, refusal: str) -> Iterator[None]:
    with ExitStack() as stack:
        # On Windows this folder is the user's own, but the first release looks nowhere else.
        own = Path(tempfile.gettempdir())
        stack.enter_context(_held(own / f"{name}.lock", refusal))
        if sys.platform == "win32":
            stack.enter_context(_held_by_name(name, f"{refusal} It may belong to another user of this PC."))
        elif _EVERYONES_FOLDER.is_dir() and not own.samefile(_EVERYONES_FOLDER):
            stack.enter_context(_held(_EVERYONES_FOLDER / f"{name}.lock", refusal))
        yield


def hold_installation() -> AbstractContextManager[object]:
    """Makes the installer for Windows refuse an upgrade, and its uninstaller too."""
    if sys.platform == "win32":
        return holding(IN_USE)
    return nullcontext()


def hold_file(run: Path) -> AbstractContextManager[None]:
    return _held(_beside(run), f"{run}: another labdaq is running this test. Use labdaq status or labdaq gui.")


@contextmanager
def hold_rig(rig: "Rig") -> Iterator[None]:
    """By its devices' addresses, so two rig files for one frame exclude each other too."""
    with ExitStack() as stack:
        stack.enter_context(hold_installation())
        for address in sorted({address for device in rig.device.values() for address in device.addresses}):
            refusal = f"Another labdaq is using {address}. Stop that test first."
            stack.enter_context(_held_for_all_users(f"labdaq-{key_of(address)}", refusal))
        yield
