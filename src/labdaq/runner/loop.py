"""The control loop: command, read, judge, permit; and only then record and show."""

import logging
import time
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue

from labdaq.engine import requests
from labdaq.engine.engine import Engine
from labdaq.engine.states import State
from labdaq.errors import Fault, InputError
from labdaq.instruments.bench import Bench
from labdaq.records.checkpoint import Checkpoint
from labdaq.records.events import Ending
from labdaq.records.facts import RunState
from labdaq.records.output import Output
from labdaq.records.requests import Answer, Reply, Request
from labdaq.runner.feed import Feed, status_word
from labdaq.runner.recorder import Recorder
from labdaq.runner.setup import Setup
from labdaq.runner.steering import Steering, Task
from labdaq.runner.timing import SlownessLog

COMMIT_SECONDS = 0.4
"""With the time that a commit takes, this is the most that a crash can lose."""
_COMMIT_VALUES = 1_000_000  # a simulation that is far faster than real time commits when this many are waiting
_SLOW_TURN_S = 0.06  # six blocks; a stop that is this much later is near to missing its 0.1 s
_ANSWER_S = 4.0  # a little less than a client waits

_log = logging.getLogger(__name__)


class Loop:
    def __init__(self, setup: Setup, engine: Engine, bench: Bench, recorder: Recorder, answer_prompts: bool) -> None:
        self._engine, self._bench, self._recorder = engine, bench, recorder
        self._steering, self._answer_prompts = Steering(setup, engine, self._wait_for), answer_prompts
        if engine.rig.trigger:
            engine.pulses.delay = bench.delay
        self.feed = Feed(engine, bench.origin)
        self._requests: SimpleQueue[tuple[Request | Task, Future[str]]] = SimpleQueue()
        self._outputs: list[Output] = []
        self._committed = time.monotonic()
        self._has_failed = self._disk_reported = False
        self._slow_turns = SlownessLog("A turn of the control loop", _SLOW_TURN_S)

    def submit(self, request: Request | Task) -> Future[str]:
        """Safe from any thread, and from a signal handler."""
        answer: Future[str] = Future()
        self._requests.put((request, answer))
        return answer

    def answer(self, request: Request) -> Reply:
        """For the control channel. It runs in one of that channel's threads."""
        if request.request == "status":
            return Reply(Answer(status=self.feed.status))
        if request.request == "live":
            first, values = self.feed.samples(request.since)
            return Reply(Answer(status=self.feed.status, first=first), values.astype("<f8").tobytes())
        if request.request != "jog_on":
            _log.info("Request: %s %s %s", request.request, request.text, request.change or "")
        return Reply(Answer(done=self._steering.answer(request)))

    def run(self) -> Ending:
        engine = self._engine
        try:
            while engine.state is not State.ENDED:
                began = time.perf_counter()
                self._turn()
                if self._bench.paced:
                    self._slow_turns.note(time.perf_counter() - began)
        except Fault as fault:
            _log.exception("A device failed.")
            engine.abort(fault.name, str(fault))
        except BaseException as error:
            _log.exception("The control loop failed.")
            engine.abort("internal_error", f"labdaq failed ({type(error).__name__}: {error}).")
        finally:
            with suppress(Exception):  # a device that has gone is left to its watchdog
                self._bench.permit(False)
            self._hand_over(final=True)
            self._slow_turns.flush()
        assert engine.ending
        return engine.ending

    def _wait_for(self, task: Task) -> str:
        answer = self.submit(task)
        try:
            return answer.result(timeout=_ANSWER_S)
        except TimeoutError:
            raise InputError(
                "The test did not answer in time. If the frame must stop, use its emergency stop."
            ) from None

    def _turn(self) -> None:
        engine, bench = self._engine, self._bench
        lookahead_s = min(engine.drive.lookahead_s, engine.pulses.seconds_to_next)
        bench.write(engine.next_commands(bench.wanted(lookahead_s, engine.waiting)))
        block = bench.read()
        try:
            engine.process(block)
            self._take_requests()
        except Exception as error:
            self._unload_for(error)
        bench.permit(engine.permit)
        try:
            engine.prepare()
        except Exception as error:
            self._unload_for(error)
            bench.permit(engine.permit)
        if (trouble := self._recorder.trouble) and not self._disk_reported:
            self._disk_reported = True
            engine.fail(trouble.name, str(trouble), "unload")
        self._hand_over(final=False)

    def _unload_for(self, error: Exception) -> None:
        """Unloading needs the limits to be judged, so a second failure of the engine ends the test at once."""
        if self._has_failed:
            raise error
        self._has_failed = True
        _log.error("The engine failed.", exc_info=error)
        self._engine.fail("internal_error", f"labdaq failed ({type(error).__name__}: {error}).", "unload")

    def _take_requests(self) -> None:
        if self._answer_prompts and self._engine.operator.prompt:
            requests.handle(self._engine, Request("continue", values=dict.fromkeys(self._engine.operator.to_read, "")))
        while not self._requests.empty():
            request, answer = self._requests.get()
            try:
                done = self._steering.carry_out(request) if isinstance(request, Request) else request()
                self.feed.refresh()  # so that whoever asks next sees what this has changed
                answer.set_result(done)
            except InputError as refusal:
                answer.set_exception(refusal)
        self._steering.end_lapsed_jog()

    def _hand_over(self, final: bool) -> None:
        """Pass what the engine has made on to the bench, the live feed, the log and, when it is due, the disk."""
        engine, out = self._engine, self._engine.take()
        self._outputs.append(out)
        for reason in () if final else out.pulses:
            self._bench.pulse(reason)
        for instruction in () if final else out.instructions:
            self._bench.act(instruction)
        self.feed.add(out)
        for event in out.events:
            _log.info("Sample %d, cycle %d, %s: %s", event.sample, event.cycle, event.kind, event.message)
        values = (out.first_sample - self._outputs[0].first_sample) * len(engine.channels.names)
        urgent = final or (bool(out.events) and self._bench.paced)
        if urgent or values > _COMMIT_VALUES or time.monotonic() - self._committed > COMMIT_SECONDS:
            ending = engine.ending  # already while it stops, so that a crash then does not lose the reason
            state = RunState(
                status=status_word(engine),
                reason=ending.reason if ending else None,
                message=ending.message if ending else None,
                limits=self.feed.status.limits,
                conditioning=engine.noise.facts(),
                checkpoint=Checkpoint(engine.checkpoint(), self._bench.checkpoint()),
            )
            outputs, self._outputs, self._committed = self._outputs, [], time.monotonic()
            self._recorder.put(outputs, state, wait=engine.permit and not self._bench.paced)
