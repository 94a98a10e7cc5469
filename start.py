"""Sets labdaq up in .venv, and runs a command there.

python start.py demo    runs `labdaq demo`; any other labdaq command works too
python start.py test    runs the tests
python start.py clock   runs the tests that are paced by the clock
python start.py lint    runs ruff, import-linter, and mypy for Linux and for Windows
python start.py bench   runs the benchmarks, or those that are named after it
"""

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
# What Qt loads on Linux, and the Debian package of each.
QT_LIBRARIES = {
    "EGL": "libegl1", "GL": "libgl1", "glib-2.0": "libglib2.0-0", "fontconfig": "libfontconfig1",
    "dbus-1": "libdbus-1-3", "xkbcommon-x11": "libxkbcommon-x11-0", "xcb-cursor": "libxcb-cursor0",
    "xcb-icccm": "libxcb-icccm4", "xcb-keysyms": "libxcb-keysyms1", "xcb-shape": "libxcb-shape0",
}  # fmt: skip
# Many tests wait for other processes or for the clock, so two cores have room for three.
TESTS = {
    "test": ("-n", str(min(4, (os.cpu_count() or 1) + 1)), "-m", "not realtime"),
    "clock": ("-n", "3", "-m", "realtime"),
}
LINTERS = (
    "ruff check .",
    "ruff format --check .",
    "lint-imports",
    "mypy --platform linux",
    "mypy --platform win32 --cache-dir .mypy_cache/win32",
)


def run(*command: str, **options: Any) -> None:
    if status := subprocess.run(command, check=False, **options).returncode:
        sys.exit(status)


def install(extras: str) -> None:
    stamp = VENV / f"installed{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if not Path(PYTHON).exists():
        run(sys.executable, "-m", "venv", str(VENV))
    if not stamp.exists() or stamp.read_text() != wanted:
        print("Installing labdaq into .venv ...", flush=True)
        run(PYTHON, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", f".{extras}", cwd=ROOT)
        stamp.write_text(wanted)


def install_system_packages() -> None:
    """As root on Debian or Ubuntu; elsewhere it says what is missing."""
    if sys.platform != "linux":
        return
    missing = [package for library, package in QT_LIBRARIES.items() if not ctypes.util.find_library(library)]
    missing += [] if shutil.which("mosquitto") or Path("/usr/sbin/mosquitto").exists() else ["mosquitto"]
    missing += [] if shutil.which("chromium") or shutil.which("chromium-browser") else ["chromium"]
    if missing and os.geteuid() == 0 and shutil.which("apt-get"):
        run("apt-get", "update", "-qq")
        run("apt-get", "install", "-qq", "-y", *missing, env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"})
    elif set(missing) - {"mosquitto", "chromium"}:  # without the broker or the browser, their tests are skipped
        sys.exit(f"The tests need more. On Debian or Ubuntu, run: sudo apt-get install {' '.join(missing)}")


def compile_loops() -> None:
    """Once, and not by every test process at the same time."""
    run(PYTHON, "-c", "import labdaq.runner.start, labdaq.hardware_sim.bench, labdaq.exchange.storing")


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("labdaq needs Python 3.11 or newer.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # only what is used gets compiled, and only once
    if len(arguments) == 1 and arguments[0] in TESTS:
        install_system_packages()
        install("[dev]")
        compile_loops()
        # The tests already use every core, so threads for small matrices would only spin.
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        run(PYTHON, "-m", "pytest", "-q", "--dist", "worksteal", *TESTS[arguments[0]], cwd=ROOT, env=one_thread)
    elif arguments == ["lint"]:
        install("[dev]")
        for tool, *options in map(str.split, LINTERS):
            run(str(Path(PYTHON).with_name(tool)), *options, cwd=ROOT)
    elif arguments[:1] == ["bench"]:
        install("[bench]")
        run(PYTHON, "benchmarks", *arguments[1:], cwd=ROOT)
    else:
        install("")
        with subprocess.Popen([PYTHON, "-m", "labdaq", *arguments]) as labdaq:
            while labdaq.returncode is None:
                try:
                    labdaq.wait()
                except KeyboardInterrupt:
                    continue  # labdaq has had the Ctrl-C too, and must be left to unload
        sys.exit(labdaq.returncode)


if __name__ == "__main__":
    main(sys.argv[1:])
