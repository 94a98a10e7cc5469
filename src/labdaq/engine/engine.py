"""The engine: blocks and requests in; commands, cycle rows and events out. It does no input or output itself."""

import logging
from collections import deque
from dataclasses import replace
from itertools import chain

import numpy as np

from labdaq.arrays import Floats
from labdaq.control.drive import Drive
from labdaq.control.playback import Playback
from labdaq.engine.context import Context, Script
from labdaq.engine.cycle_counter import CycleCounter
from labdaq.engine.moves.counting import MeasuredWave
from labdaq.engine.moves.moving import halt, unload, wind_down
from labdaq.engine.moves.take_over import take_over
from labdaq.engine.noise_log import NoiseLog
from labdaq.engine.operator import Operator
from labdaq.engine.profiles import Profiles
from labdaq.engine.pulses import Pulses
from labdaq.engine.readings import Readings
from labdaq.engine.sequence import StepSequence
from labdaq.engine.states import PERMITTED, TRANSITIONS, Cause, State
from labdaq.errors import Fault, InputError
from labdaq.inputs.fields import Mistake
from labdaq.instruments.bench import Block
from labdaq.instruments.conditioning import LiveConditioning, Part
from labdaq.instruments.live_channels import LiveChannels
from labdaq.instruments.live_scaler import LiveScaler
from labdaq.protocols.plan import Plan
from labdaq.records.checkpoint import EngineCheckpoint, Progress
from labdaq.records.events import Ending, Trip
from labdaq.records.journal import Journal
from labdaq.records.noise import NoiseModel, StoredModel
from labdaq.records.output import Output
from labdaq.records.plain import to_plain
from labdaq.records.samples import Adjustment
from labdaq.records.words import Action
from labdaq.safety.cycle_limits import CycleLimits
from labdaq.safety.frame import Frame
from labdaq.safety.guards import Guards
from labdaq.safety.margins import Margins
from labdaq.signals.cycles import Cycle

TAIL_S = 1.0
"""How long the recording goes on after the permit has dropped."""
_VALVE_S = 0.04  # until the actuator has come to rest
_MOVED_SENSOR_MEAN_S, _MOVED_SENSOR_WAIT_S = 0.3, 0.1  # to find a moved sensor's new zero, and for that to take effect

_log = logging.getLogger(__name__)


class Engine:
    def __init__(self, plan: Plan, rate: float, queue_s: float, saved: EngineCheckpoint | None = None) -> None:
        """Commands are queued `queue_s` ahead. `saved` is a checkpoint to go on from; it may raise `Invalid`."""
        rig, scaler = plan.rig, LiveScaler(plan.rig.channels)
        saved = saved or EngineCheckpoint(0, Progress(plan.first_mode), {}, [])
        first, progress = saved.sample, saved.progress
        scaler.adjust(Adjustment(first, saved.offsets, tuple(saved.excluded)))
        self._conditioning = LiveConditioning(rig, scaler, rate, first)
        filters = self._conditioning.design
        self.channels = channels = LiveChannels(
            rig, scaler, rate, filters.delay, first, progress.peaks, progress.free_load
        )
        self.drive = Drive(rig, scaler, rate, queue_s, progress.mode, first)
        margins = Margins(rig.guards, scaler, rate, filters.noise_gain, plan.greatest_load, progress.mode)
        self.journal: Journal = Journal(first, lambda: channels.sample, lambda: self.counter.count)
        self.operator = Operator(self.journal)
        self.readings = Readings(rig, channels, self.journal, progress.readings, progress.last)
        cycle_limits = CycleLimits(plan.protocol.limit, scaler, progress.tally)
        self.noise = NoiseLog(plan, channels, self.journal, self._conditioning, progress.bursts)
        self.counter = CycleCounter(channels, self.journal, cycle_limits, progress.tally.count, self.noise.has_new_hum)
        self.pulses = Pulses(rig.trigger, channels, self.journal, progress.pulses)
        frame = Frame(rig, channels, self.drive, margins)
        self.guards = Guards(frame, self.journal, plan.protocol.limit, plan.critical_channels)
        self.context = Context(
            rig, channels, self.drive, margins, plan, self.operator, self.journal, self.readings, self.counter,
            self.guards.load_path, Profiles(plan, rate), self.pulses,
        )  # fmt: skip
        self.sequence = StepSequence(self.context, progress, self._arm_limits)
        self.plan, self.rig, self._margins = plan, rig, margins
        self.state = State.STARTING
        self.ending: Ending | None = None
        self._continue_asked = False
        self._script: Script = iter(())
        self._findings: deque[Trip | Cycle] = deque()

    @property
    def permit(self) -> bool:
        """It stays low until the noise is known, because no guard can judge before."""
        return self.state in PERMITTED and self.channels.at_rest is not None and not self.drive.mode_in_doubt

    @property
    def waiting(self) -> bool:
        """Nothing will happen until a person acts."""
        paused, jog = self.state is State.PAUSED and not self._continue_asked, self.operator.jog
        return paused or self.operator.prompt is not None or (jog is not None and not jog.moving)

    def begin(self, raw: Floats) -> None:
        """Make the first command equal the present feedback. `raw` is one reading of every sensor."""
        scaler, column = self.channels.scaler, np.concatenate([raw, np.zeros(self.drive.actuators)])
        self.channels.preview(column)
        for name in sorted(
            {sensor for channel in self.plan.critical_channels for sensor in scaler.sensors_of(channel)}
        ):
            health = scaler.health(name, column)
            if health != "ok" and name not in scaler.adjustment.excluded:
                raise Fault("sensor_failed", f"{name} is {health}, so the test cannot start. Check it and its cable.")
        if self.rig.mode == "command":
            self.drive.match(self.drive.mode, self.channels.block[:, 0])
        self._arm_limits("")
        self._script = take_over(self.context, self.sequence.next_to_move(), self.sequence.has_begun)
        self._advance()

    def next_commands(self, samples: int) -> Floats:
        """In volts, with a row for each actuator."""
        try:
            return self.drive.next_commands(samples)
        except Exception as error:
            self.drive.hold()
            self._end_for(error)
            return self.drive.next_commands(samples)

    def process(self, block: Block) -> None:
        output, margins = self.journal.output, self._margins
        raw = np.concatenate([block.raw, self.drive.sent(block.raw.shape[1])])
        # The samples are handed over first, so that nothing that goes wrong below can lose them.
        output.raw.append(raw)
        output.readings += block.readings
        self.pulses.note_sent(block.pulses)
        for notice in block.notices:
            self.journal.emit("warning", notice, name="device")
        if block.stall_s:
            message = f"The PC stalled for {block.stall_s:.2f} s. The device kept the samples of that time."
            self.journal.emit("stall", message, value=block.stall_s)
        if block.fault:
            self.fail(block.fault.name, str(block.fault))
        for part in self._conditioning.parts(raw, self.channels.rate / margins.period if margins.period else 0.0):
            if part.raw.size:
                self._take_samples(part)
            if part.model:
                self._take_noise(part.model)
        if self.channels.controller_ready and not block.ready and self.permit:
            self.fail("controller_trip", "The controller has tripped its own interlock. Its panel says why.")
        self.channels.note_ready(block.ready)
        self._advance()
        self._findings += self.counter.take_last()
        self._act()
        if self.rig.trigger:
            wave = self.counter.source if isinstance(self.counter.source, MeasuredWave) else None
            self.pulses.advance(wave, self.state is State.RUNNING, self.state in PERMITTED)
        if block.fault:
            self.change(Cause.DONE)

    def prepare(self) -> None:
        """Do what only the next block needs. Called once the permit is set, it keeps that work from delaying a stop."""
        if model := self._conditioning.measure_last():
            self._take_noise(model)

    def take(self) -> Output:
        """All that has come out since the last call."""
        return self.journal.take()

    def checkpoint(self) -> EngineCheckpoint:
        """A copy of each part's state, which later samples do not change."""
        channels, sequence = self.channels, self.sequence
        progress = Progress(
            mode=self.drive.mode,
            step=sequence.index,
            within=to_plain(sequence.state),
            outcome=sequence.last_outcome,
            last=self.readings.at_last_step,
            peaks=channels.peaks.tolist(),
            readings=self.readings.count,
            tally=self.counter.limits.checkpoint(),
            free_load=channels.measured_free_load,
            bursts=dict(self.noise.bursts),
            pulses=self.pulses.count,
        )
        adjustment = channels.adjustment
        return EngineCheckpoint(
            self.journal.output.first_sample, progress, dict(adjustment.offsets), list(adjustment.excluded)
        )

    def fail(self, name: str, message: str, action: Action = "stop") -> None:
        self._trip(Trip(self.channels.sample, name, action, message, fault=True))

    def abort(self, name: str, message: str) -> None:
        """End now, because no more blocks will come."""
        self.fail(name, message)
        self.change(Cause.DONE)

    def pause(self) -> bool:
        """False if the test cannot be paused now."""
        self._continue_asked = False
        return self.state is State.PAUSED or self.change(Cause.PAUSE)

    def continue_test(self) -> None:
        self._continue_asked = True

    def change(self, cause: Cause, ending: Ending | None = None) -> bool:
        """Follow the table of transitions. False if this cause means nothing in the present state."""
        if cause is Cause.PAUSE and self.rig.mode == "command" and not self.drive.engaged:
            return False
        if cause is Cause.UNLOAD and self.rig.mode != "manual" and not self.drive.engaged:
            cause = Cause.STOP  # only a controller that is known to follow can be trusted to unload
        state = TRANSITIONS[self.state].get(cause)
        if state is None:
            return False
        # The first reason stands, but a fault on the way down outranks it.
        earlier = self.ending
        if ending and (not earlier or not earlier.reason or ending.status == "faulted" != earlier.status):
            self.ending = ending
        self._enter(state)
        return True

    def change_limits(self, plan: Plan) -> None:
        """Take the limits of a plan that is otherwise the same."""
        if plan.critical_channels != self.plan.critical_channels:
            raise InputError("That would change which channels are critical. Stop the test, and change it on resume.")
        self.plan, name = plan, self.sequence.step.name
        self.guards.set_limits(plan.protocol.limit)
        self._arm_limits(name)
        self.counter.limits.change_limits(plan.protocol.limit, name)

    def change_steps(self, plan: Plan) -> None:
        """Take a plan whose steps differ in their settings. A wave that is running tapers out, and starts again."""
        self.plan, self.context = plan, replace(self.context, plan=plan)
        self.sequence.change_steps(self.context)
        if self.state is State.RUNNING:
            self._script = chain(wind_down(self.context), self.sequence.run())

    def _enter(self, state: State) -> None:
        self.state = state
        self.operator.withdraw_prompt()
        self.drive.look_ahead()
        # A profile's command may be well past its peak just now, so it is first brought to rest.
        resting = state is State.UNLOADING and isinstance(self.drive.motion, Playback)
        if not (resting or (state is State.PAUSED and self.counter.source)):  # a pause tapers a wave out
            halt(self.context)
        if state in (State.UNLOADING, State.STOPPING):
            self.ending = self.ending or Ending("completed")
            self.operator.guide(None)
        if state is State.ENDED:
            assert self.ending
            self.journal.emit("end", self.ending.message, name=self.ending.reason, action=self.ending.status)
            return
        self.journal.emit("state", f"{state.value.capitalize()}.", name=state.value)
        scripts = {
            State.RUNNING: self.sequence.run,
            State.PAUSED: self._while_paused,
            State.UNLOADING: lambda: chain(wind_down(self.context) if resting else (), unload(self.context)),
            State.STOPPING: self._after_stop,
        }
        self._script = scripts[state]()

    def _take_samples(self, part: Part) -> None:
        """Judge these samples, in pieces that end wherever a sensor is left out."""
        scaler, guards, at = self.channels.scaler, self.guards, 0
        if not part.estimate:
            self._apply_adjustment()
            self._add(values := scaler(part.raw), values)
            return
        self.noise.count_bursts(part.estimate.burst_rows)
        copies = guards.open_inputs.scan(part.estimate.unsmoothed, part.estimate.noise) if self.permit else []
        guards.open_inputs.watch_after_stop(part.estimate.unsmoothed, part.estimate.noise)
        while at < part.raw.shape[1]:
            self._apply_adjustment()
            guards.follow_margins()
            end = copies[0].offset + 1 if copies else part.raw.shape[1]
            estimate = scaler(part.estimate.raw[:, at:end])
            used = guards.sensor_groups.scan(estimate)
            raw, at = part.raw[:, at : at + used], at + used
            self._judge(estimate[:, :used], scaler(raw), raw)
            guards.sensor_groups.settle()
            while copies and copies[0].offset < at and self.permit:
                self.journal.report(*guards.open_inputs.judge(copies.pop(0)))
                self._act()
            copies = copies if self.permit else []

    def _take_noise(self, model: NoiseModel) -> None:
        first = self.channels.at_rest is None
        self.journal.output.conditioning.append(StoredModel(model, self._conditioning.design if first else None))
        self.guards.take_noise(model)
        if self.state in PERMITTED:
            self.noise.note_model(model)
        if first:
            assert self._conditioning.at_rest is not None
            self.channels.note_rest(self._conditioning.at_rest)

    def _add(self, estimate: Floats, readings: Floats) -> None:
        self.journal.output.values.append(readings)
        self.channels.add(estimate)
        self.readings.add(estimate)

    def _judge(self, estimate: Floats, readings: Floats, raw: Floats) -> None:
        first, source = self.channels.sample, self.counter.source
        self._add(estimate, readings)
        self.readings.note_peak(estimate, first - self.channels.delay)
        if not self.permit:
            return
        found: list[Trip | Cycle] = [*self.guards.judge(estimate, readings, raw, first, cycling=source is not None)]
        found += source.find(estimate, first) if source else []
        self._findings += sorted(found, key=lambda f: f.sample if isinstance(f, Trip) else f.last_sample + 1)
        self._act()

    def _act(self) -> None:
        """Deal with trips and cycles in the order in which they happened. Nothing counts after a stop."""
        while finding := self.journal.next_trip() or (self._findings.popleft() if self._findings else None):
            if self.state not in PERMITTED:
                continue
            if isinstance(finding, Trip):
                self._trip(self.guards.open_inputs.explain(finding))
            else:
                self.counter.record(finding, self.sequence.index + 1, self.guards.sensor_groups.disputed)

    def _trip(self, trip: Trip) -> None:
        self.journal.emit(
            "fault" if trip.fault else "trip", trip.message,
            sample=trip.sample, name=trip.name, action=trip.action, channel=trip.channel, value=trip.value,
        )  # fmt: skip
        ending = Ending("faulted" if trip.fault else "stopped", trip.name, trip.message)
        if trip.name == "fracture" and self._margins.expects_failure:
            ending = ending._replace(status="completed")
        action = trip.action
        if action in ("hold", "next") and self.rig.mode != "manual" and not self.drive.engaged:
            # labdaq cannot hold what it does not command, and can end a controller's wave only by the permit.
            action = "stop"
        if action == "hold":
            self.change(Cause.PAUSE)
        elif action == "next" and self.state in (State.RUNNING, State.PAUSED):
            if self.operator.prompt and self.sequence.scheduled_work:
                self.pause()  # someone may be at the specimen, so the next step must not start by itself
            self.sequence.end_step_by_limit()
            if self.state is State.RUNNING:
                self.operator.withdraw_prompt()
                self._script = self.sequence.run()
        elif action in ("unload", "stop"):
            self.change(Cause(action), ending)

    def _advance(self) -> None:
        """Run the present state's script until it needs another block."""
        while self.state is not State.ENDED:
            try:
                next(self._script)
                return
            except StopIteration:
                self.change(Cause.DONE)
            except Exception as error:
                self._end_for(error)

    def _end_for(self, error: Exception) -> None:
        if isinstance(error, Fault):
            self.fail(error.name, str(error))
        elif isinstance(error, Mistake):
            self._trip(Trip(self.channels.sample, "envelope", "unload", f"The step cannot be run: {error}"))
        else:
            _log.error("A step failed.", exc_info=error)
            action: Action = "stop" if self.state is State.UNLOADING else "unload"
            self.fail("internal_error", f"labdaq failed in a step ({type(error).__name__}: {error}).", action)

    def _arm_limits(self, step_name: str) -> None:
        # Until it is zeroed, a sensor reads only how it was mounted.
        in_force, index = self.channels.scaler.adjustment, self.sequence.index
        to_be_zeroed = {name for name, last in self.plan.last_zeros.items() if last >= index}
        self.guards.arm(step_name, index, to_be_zeroed - set(in_force.offsets) - set(in_force.excluded))

    def _apply_adjustment(self) -> None:
        if adjustment := self.channels.apply_adjustment(self._conditioning.first_sample):
            self.guards.follow_zeros()
            self.journal.output.adjustments.append(adjustment)

    def _while_paused(self) -> Script:
        self._continue_asked = False
        yield from wind_down(self.context)
        while not self._continue_asked:
            yield
        self.counter.limits.accept_holds()
        if self.guards.sensor_groups.moving:
            self.guards.sensor_groups.end_moves((yield from self.readings.average(_MOVED_SENSOR_MEAN_S)).means)
            yield from self.context.wait(_MOVED_SENSOR_WAIT_S)
            self.guards.excuse_moving_sensors()

    def _after_stop(self) -> Script:
        """Record a little longer. A dead load cell looks like a fracture at first, but shows itself in this time."""
        channels, fracture = self.channels, self.guards.fracture
        settled = channels.sample + channels.delay + _VALVE_S * channels.rate
        while channels.sample < settled:
            yield
        at_stop = fracture.state()
        yield from self.context.wait(TAIL_S)
        if trip := self.guards.open_inputs.fracture_after_all():
            self.ending = Ending("completed" if self._margins.expects_failure else "stopped", trip.name, trip.message)
            message = f"{trip.message} The load's input was not open: its reading has left the other one."
            self.journal.emit("trip", message, sample=trip.sample, name=trip.name, action="stop", channel=trip.channel)
        broken = self.ending and self.ending.reason == "fracture" and self.rig.mode != "manual"
        if broken and (why := fracture.seems_whole(at_stop)):
            message = f"The load read too low, but {why}, so the specimen seems whole. "
            self.ending = Ending("faulted", "load_cell_dead", message + "Check the load cell and its cable.")
            self.journal.emit("fault", self.ending.message, name="load_cell_dead", channel="load")
