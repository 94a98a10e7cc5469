"""What only Windows does to a test: a closed terminal, a log-off, a shutdown, sleep, and files that are in use."""

import ctypes
import json
import os
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path

import other_process
import psutil
import pytest
import serial
from lab import KIP, ROOT, Result, cycling, labdaq, live, run_on, setup, source, started, step, until, written
from other_process import (
    CTRL_CLOSE,
    FORCED,
    LOGOFF,
    UNDER_WINE,
    WM_CLOSE,
    WM_ENDSESSION,
    WM_QUERYENDSESSION,
    send_message,
    send_terminal_event,
)
from wire import laboratory

from labdaq.errors import Fault
from labdaq.instruments.wired import WiredBench
from labdaq.runner import locks, preflight
from labdaq.runner.closing_down import ending_in_time
from labdaq.runner.home import endpoint_file
from labdaq.runner.orders import NewTest
from labdaq.runner.scheduling import undisturbed
from labdaq.runner.server import ControlServer
from labdaq.runner.unattended import UnattendedServices
from labdaq.threads import shorten_waits_for_the_gil

pytestmark = other_process.only_on_windows
RIG = "direct-shear"
UNASKED = ("--headless", "--yes")
ALLOWED_S = 5.0  # by Windows, before it kills the process
ENDINGS = {
    "The terminal was closed.": lambda run: send_terminal_event(run, CTRL_CLOSE),
    "The user is logging off.": lambda run: send_message(run, WM_ENDSESSION, True, LOGOFF),
    "Windows is shutting down.": lambda run: send_message(run, WM_ENDSESSION, True, FORCED),
    "Another program asked labdaq to end.": lambda run: send_message(run, WM_CLOSE),
}


@contextmanager
def rehearsal(folder, protocol, speed, rig=RIG):
    options = ["--simulate", "adhesive-anchor", "--speed", speed, "--truth", folder / "truth.json", *UNASKED]
    protocol = written(folder, "p.toml", protocol)
    with started("run", protocol, "--rig", rig, "--out", folder / "r.db", *options) as run:
        yield run


@pytest.mark.parametrize("reason", ENDINGS, ids=["terminal", "log-off", "shutdown", "taskkill"])
def test_an_ending_process_unloads_and_leaves_a_run_that_resumes(tmp_path, reason):
    from labdaq.windows.names import holding

    path = tmp_path / "r.db"
    with rehearsal(tmp_path, cycling(300), speed=5) as run:
        until(lambda: live(path)["cycles"] > 10)
        with holding(locks.IN_USE) as alone:
            assert not alone
        assert send_message(run, WM_QUERYENDSESSION)  # a rehearsal keeps nobody waiting
        ENDINGS[reason](run)
        run.wait(30)
    result = Result(path)
    assert result.how == ("stopped", "operator") and result.of_kind("note").message.tolist() == [reason]
    assert abs(result.samples.load.iloc[-1]) < 0.5 and "unloading" in " ".join(result.events.message).lower()
    labdaq("resume", path, "--speed", "max", *UNASKED)
    assert Result(path).cycles.cycle.tolist() == list(range(1, 301))


@pytest.mark.realtime
def test_an_unloading_that_is_too_slow_is_cut_short_before_windows_kills_it(tmp_path):
    path, protocol = tmp_path / "r.db", step("ramp", rate="100 kip/s", to="20 kip") + step("hold", duration="60 s")
    # Unloading goes at a share of the frame's capacity, so it is slow on a small one.
    rig = written(
        tmp_path, "small.toml", source("rig", RIG).text.replace('"-100 kip", "100 kip"', '"-30 kip", "30 kip"')
    )
    with rehearsal(tmp_path, protocol, speed=1, rig=rig) as run:
        until(lambda: live(path)["step"] == 2)
        began = time.monotonic()
        send_message(run, WM_ENDSESSION, True, FORCED)
        assert time.monotonic() - began < ALLOWED_S
        assert Result(path).how == ("stopped", "operator")
        run.wait(30)
    cut = json.loads((tmp_path / "truth.json").read_text())["hydraulics_off_time_s"]
    assert KIP < Result(path).samples.load[round(cut * 500) - 2] < 19 * KIP
    labdaq("resume", path, "--speed", "max", *UNASKED)


def test_a_test_on_a_rig_holds_off_a_restart_unless_it_is_forced(tmp_path, monkeypatch):
    from labdaq.windows import session

    shown, give, here = [], session._give_reason, psutil.Process()
    # Wine only says that it has no such function. The next test shows that.
    monkeypatch.setattr(session, "_give_reason", lambda *given: shown.append(given[1]) or give(*given) or UNDER_WINE)

    def windows(loop):
        try:
            until(lambda: loop.feed.status.cycles > 2)
            for why in (0, LOGOFF):
                assert not send_message(here, WM_QUERYENDSESSION, 0, why)
                send_message(here, WM_ENDSESSION, False, why)
            count = loop.feed.status.cycles
            until(lambda: loop.feed.status.cycles > count + 2)
            assert send_message(here, WM_QUERYENDSESSION, 0, FORCED)
        finally:
            send_message(here, WM_ENDSESSION, True, FORCED)

    path, played = tmp_path / "S1.db", []
    with laboratory(tmp_path, in_step=True) as lab, ThreadPoolExecutor() as pool:
        test = NewTest(path, setup(cycling(10_000), str(lab.path)))
        run_on(WiredBench(lab.rig), test, lambda loop: nullcontext(played.append(pool.submit(windows, loop))))
        played[0].result()
        assert not lab.simulator.ready and not lab.simulator.truth()["watchdog_expired"]
    assert shown == ["The test S1 is running."] and Result(path).how == ("stopped", "operator")


def test_the_user_is_warned_only_if_windows_will_not_hold_off_a_restart():
    with ending_in_time(str, str, "A test is running.") as warnings:
        assert warnings == ["labdaq could not ask Windows to hold off a restart."] * UNDER_WINE
        assert bool(send_message(psutil.Process(), WM_QUERYENDSESSION)) == UNDER_WINE


def test_a_test_on_a_rig_asks_windows_to_stay_awake(tmp_path, monkeypatch):
    asked, ask = [], ctypes.windll.kernel32.SetThreadExecutionState
    monkeypatch.setattr(
        ctypes.windll.kernel32,
        "SetThreadExecutionState",
        lambda flags: asked.append(flags) or ask(ctypes.c_uint(flags)),
    )
    with ExitStack() as held:
        assert UnattendedServices(setup("demo").rig, tmp_path / "r.db", "real").stay_awake(held) == []
        assert asked == [0x80000001]  # ES_CONTINUOUS and ES_SYSTEM_REQUIRED
    assert asked[1:] == [0x80000000]


def test_a_file_that_another_program_has_open_is_left_as_it_is(tmp_path):
    run = shutil.copy(ROOT / "tests" / "data" / "format-1.db", tmp_path)
    with written(tmp_path, "out.csv", "in Excel").open():
        assert "Close it" in labdaq("export", run, "--to", tmp_path / "out.csv", expect=2).stderr
    assert (tmp_path / "out.csv").read_text() == "in Excel" and not list(tmp_path.glob("*.part"))


def test_a_client_that_is_reading_the_endpoint_file_hinders_neither_a_start_nor_an_end(tmp_path):
    def read_for_a_moment():
        threading.Timer(0.2, endpoint_file(path).open().close).start()

    endpoint_file(path := tmp_path / "r.db").parent.mkdir()
    endpoint_file(path).write_text("of a run that was killed")
    read_for_a_moment()
    with closing(ControlServer(path, str)):
        read_for_a_moment()
    assert not endpoint_file(path).exists()


def test_a_share_is_warned_of_and_a_long_local_path_is_not(tmp_path, monkeypatch):
    assert not preflight.place_warnings(Path(rf"\\?\{tmp_path}\r.db"))
    monkeypatch.setattr(Path, "resolve", lambda path: path)  # so that no server is looked for
    for name in (r"\\server\lab\r.db", r"\\?\UNC\server\lab\r.db"):
        assert "network share" in preflight.place_warnings(Path(name))[0]


def test_a_folder_that_windows_knows_as_synced_is_warned_of(tmp_path, monkeypatch):
    import winreg

    from labdaq.windows import synced

    # The real list is the machine's, which only an administrator may change.
    monkeypatch.setattr(winreg, "HKEY_LOCAL_MACHINE", winreg.HKEY_CURRENT_USER)
    monkeypatch.setattr(synced, "PROVIDERS", top := rf"Software\labdaq-test-{os.getpid()}")
    library = tmp_path / "University" / "Structures - Documents"
    assert not preflight.place_warnings(library / "r.db")
    keys = [top, rf"{top}\Empty", rf"{top}\OneDrive!1", rf"{top}\OneDrive!1\UserSyncRoots"]
    with ExitStack() as made:
        for name in keys:
            made.callback(winreg.DeleteKey, winreg.HKEY_CURRENT_USER, name)
            key = made.enter_context(winreg.CreateKey(winreg.HKEY_CURRENT_USER, name))
        winreg.SetValueEx(key, "S-1-5-21", 0, winreg.REG_SZ, str(library).upper())
        assert "synced" in preflight.place_warnings(library / "2026" / "r.db")[0]
        assert not preflight.place_warnings(tmp_path / "r.db")


def test_the_shortcut_leads_to_the_console(tmp_path):
    from PySide6.QtCore import QFileInfo

    labdaq("shortcut", "--to", tmp_path)
    program = Path(QFileInfo(str(tmp_path / "labdaq.lnk")).symLinkTarget())
    assert program.name.lower() == "labdaq-console.exe" and program.exists()


@pytest.fixture
def dial():
    """Gives how labdaq connects to a dial on a COM port, that port, and the one at the cable's other end."""
    if "LABDAQ_NULL_MODEM" not in os.environ:
        pytest.skip("needs LABDAQ_NULL_MODEM to name two joined ports, such as COM8,COM9")
    rig = setup(step("zero"), "mixed-instruments").rig

    def connect(port):
        return closing(rig.device["dial"].model_copy(update={"port": port}).connect({"dial": rig.sensor["dial"]}))

    return connect, *os.environ["LABDAQ_NULL_MODEM"].split(",")


def test_an_instrument_on_a_com_port_is_read(dial):
    connect, near, far = dial
    with serial.Serial(far, timeout=30) as other_end, connect(near) as instrument, ThreadPoolExecutor() as pool:
        reading = pool.submit(instrument.read)
        assert other_end.read(6) == b"GA00\r\n"
        other_end.write(b"GN00,+0016.2345\r\n")
        assert reading.result()[0].raw == 16.2345
    with pytest.raises(Fault, match="COM99 cannot be opened"):
        connect("COM99")


def test_a_busy_com_port_says_so(dial):
    connect, near, _ = dial
    with serial.Serial(near):
        if UNDER_WINE:
            serial.Serial(near).close()
            pytest.skip("Wine has just let a COM port be opened twice, which Windows never does")
        with pytest.raises(Fault, match="is busy"):
            connect(near)


def test_a_thread_that_waits_for_the_gil_sleeps():
    earlier = sys.getswitchinterval()
    try:
        shorten_waits_for_the_gil(0.0002)
        assert 0.001 <= sys.getswitchinterval() < earlier  # CPython waits for whole milliseconds there
    finally:
        sys.setswitchinterval(earlier)


@pytest.mark.parametrize(("chosen", "in_a_test"), [("NORMAL", "ABOVE_NORMAL"), ("BELOW_NORMAL", "BELOW_NORMAL")])
def test_a_live_test_goes_before_other_programs_unless_the_user_chose_otherwise(chosen, in_a_test):
    process, (chosen, in_a_test) = (
        psutil.Process(),
        (getattr(psutil, f"{name}_PRIORITY_CLASS") for name in (chosen, in_a_test)),
    )
    with ExitStack() as undo:
        undo.callback(process.nice, process.nice())
        process.nice(chosen)
        with undisturbed(paced=True):
            assert process.nice() == in_a_test
        assert process.nice() == chosen
