"""The one way in which a test starts, whether it is new or resumed, and whoever asked for it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Protocol

from labdaq.engine.engine import Engine
from labdaq.errors import Fault
from labdaq.instruments.bench import Bench
from labdaq.records.events import Ending
from labdaq.records.plain import Invalid
from labdaq.records.requests import Request
from labdaq.runner import locks, preflight
from labdaq.runner.closing_down import ending_in_time
from labdaq.runner.commissioned import commissioning_warnings
from labdaq.runner.hardware import Hardware
from labdaq.runner.logs import logging_to, run_log
from labdaq.runner.loop import Loop
from labdaq.runner.orders import Order, Test
from labdaq.runner.recorder import Recorder
from labdaq.runner.scheduling import undisturbed
from labdaq.runner.server import ControlServer
from labdaq.runner.stopping import StopSignal
from labdaq.runner.unattended import UnattendedServices


class User(Protocol):
    """Whoever starts the test."""

    answers_prompts: bool
    """In a rehearsal, go on at each prompt without waiting."""

    def tell(self, text: str) -> None: ...

    def confirm(self) -> None:
        """Return only if they say that the frame may move. Else raise `InputError`."""

    def watch(self, loop: Loop) -> AbstractContextManager[object]:
        """Show the run while it lasts, from another thread or process."""


def run_test(
    order: Order,
    hardware_for: Callable[[Test], AbstractContextManager[Hardware]],
    user: User,
    stop: StopSignal | None = None,
) -> Ending:
    """Run a test to its end. Whatever was taken is let go in the reverse order, also after an error.

    `stop` is made as soon as the user has asked for the test.
    """
    stop = stop or StopSignal()
    order.check_path()
    with ExitStack() as held:
        # Take the file, and read what is to be done.
        held.enter_context(locks.hold_installation())
        held.enter_context(locks.hold_file(order.path))
        held.enter_context(logging_to(run_log(order.path)))
        test = order.read()
        plan = test.setup.plan
        bench, check_sensors = held.enter_context(hardware_for(test))
        services = UnattendedServices(plan.rig, test.path, bench.origin)

        # Check, and ask. No output is touched, and no new file is made, until the user has said yes.
        if bench.origin != "simulated":
            preflight.require_space(test.path, plan, test.seconds_done)
        checks = check_sensors()
        user.tell(about := test.describe(checks))
        warnings = [*preflight.warnings(plan, checks, test.path), *services.stay_awake(held)]
        for warning in warnings + ([] if bench.origin == "simulated" else commissioning_warnings(plan.rig)):
            user.tell(f"Warning: {warning}")
        if bench.origin != "real":
            user.tell(f"This run is {bench.origin}: no real frame moves.")
        user.confirm()
        stop.refuse_start()

        # Take the rig, with the permit low, and then open the file.
        if bench.origin != "simulated":
            held.enter_context(locks.hold_rig(plan.rig))
        held.callback(bench.close)
        engine = _ready_engine(test, bench)
        stop.refuse_start()
        recorder = Recorder(test.open_file(engine, bench, about))
        loop = Loop(test.setup, engine, bench, recorder, user.answers_prompts and bench.origin != "real")

        # Start all that runs beside the control loop.
        held.enter_context(_signals_unload(loop))
        late_warnings = held.enter_context(_closing_down_unloads(loop, test.path, bench.origin))
        held.callback(recorder.close)
        for warning in late_warnings:
            user.tell(f"Warning: {warning}")
        held.callback(ControlServer(test.path, loop.answer).close)
        held.enter_context(services.running(loop))
        held.enter_context(user.watch(loop))
        held.enter_context(undisturbed(bench.paced))
        held.callback(bench.close)  # before the wait for the disk, which the watchdog would not sit out
        held.enter_context(stop.watched(lambda: loop.submit(Request("stop"))))
        return loop.run()


def _ready_engine(test: Test, bench: Bench) -> Engine:
    saved = test.checkpoint.engine
    first_readings = bench.open(saved.sample if saved else 0)
    try:
        engine = Engine(test.setup.plan, bench.rate, bench.lead, saved)
    except Invalid as error:
        raise Fault("damaged_file", f"{test.path}: its checkpoint is damaged ({error}). Start a new test.") from None
    engine.begin(first_readings)
    return engine


def _closing_down_unloads(loop: Loop, path: Path, origin: str) -> AbstractContextManager[list[str]]:
    def unload(reason: str) -> None:
        loop.submit(Request("note", reason))
        loop.submit(Request("unload"))

    objection = None if origin == "simulated" else f"The test {path.stem} is running."
    return ending_in_time(unload, lambda: loop.submit(Request("stop")), objection)


@contextmanager
def _signals_unload(loop: Loop) -> Iterator[None]:
    """The first Ctrl-C unloads. A second one stops at once."""
    asked: list[int] = []

    def on_signal(number: int, _: object) -> None:
        loop.submit(Request("stop" if asked else "unload"))
        asked.append(number)

    names = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup, a lost terminal is meant to change nothing.
    wanted = [n for n in numbers if not (n.name == "SIGHUP" and signal.getsignal(n) is signal.SIG_IGN)]
    earlier = {number: signal.signal(number, on_signal) for number in wanted}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
