"""Decides what to do about a sensor whose input has come open, and now reads the one scanned before it."""

import numpy as np

from labdaq.arrays import Floats
from labdaq.records.events import Trip
from labdaq.records.noise import NoiseModel
from labdaq.records.words import Action
from labdaq.safety.frame import Frame
from labdaq.safety.sensor_groups import SensorGroups
from labdaq.signals.open_inputs import JUMPED, LEFT, TRACKS, Copy, OpenInputs, reads_the_same

_STAY_S = 0.06  # a true reading that has jumped does not rest on another's by chance for this long
_STAY_IN_LOAD_CONTROL_S = 0.3  # a bolt bounces in its hole, and the controller does not depend on our reading
_TRACK_S = 0.1
_AFTER_STOP_S = 0.1  # whole periods of both 50 and 60 Hz, so that hum averages out


class OpenInputGuard:
    def __init__(self, frame: Frame, groups: SensorGroups, critical: set[str]) -> None:
        self._groups = groups
        self._suspects: dict[str, tuple[Copy, float]] = {}
        """Sensors that have jumped onto another's reading and are still there, with their values from before."""
        self._doubted: tuple[Copy, Trip] | None = None
        """A fracture that was put down to an open input, until the readings after the stop settle which it was."""
        self._last_readings, self._last_noise = np.zeros((len(frame.channels.scaler.scales), 0)), np.zeros(0)
        self._frame, rig, channels = frame, frame.rig, frame.channels
        self._critical = {sensor for name in critical for sensor in channels.scaler.sensors_of(name)}
        self._feedback = {name for actuator in rig.actuator.values() for name in (actuator.load, actuator.stroke)}
        self._detector = OpenInputs(len(channels.scaler.scales))
        fast = rig.sensors_on(rig.clock) if rig.clock else {}
        scanned = [name for name, sensor in fast.items() if sensor.raw_kind == "voltage"]
        for name, before in zip(scanned, scanned[-1:] + scanned[:-1], strict=True):
            alike = channels.kinds[name] == channels.kinds[before]
            related = alike and (name in self._feedback) == (before in self._feedback)
            # Twin actuators do jump onto each other's reading, when the second slab's bond breaks.
            if name != before and not (related and name in self._feedback):
                peer = next((channels.index[other] for other in self._peers(name) if other != before), -1)
                self._detector.add(channels.index[name], channels.index[before], peer, related)

    def take_model(self, model: NoiseModel) -> None:
        self._detector.set_hum(abs(model.hum).sum(axis=1))

    def scan(self, unsmoothed: Floats, noise: Floats) -> list[Copy]:
        """These readings are a little ahead of the estimate, so a false value is known before it is judged."""
        frame = self._frame
        stay = _STAY_IN_LOAD_CONTROL_S if frame.load_control else _STAY_S
        track = max(frame.margins.period, _TRACK_S * frame.channels.rate)
        return self._detector(unsmoothed, noise, max(8, round(stay * frame.channels.rate)), round(track))

    def judge(self, copy: Copy) -> list[Trip]:
        """Leave the sensor out if another measures the same. Else wait until it is sure, because a stop is at stake."""
        frame, name = self._frame, self._name(copy.row)
        suspect, excluded = self._suspects.pop(name, None), frame.channels.scaler.adjustment.excluded
        if copy.how == LEFT or name in excluded or name in self._groups.moving:
            return []
        if name not in self._feedback and any(peer not in excluded for peer in self._peers(name)):
            self._groups.exclude(name, frame.channels.means(0.0), self._why(copy))
        elif copy.how == JUMPED:
            # The frame knocks about as the pressure comes on, and the proving move checks the feedback anyway.
            if frame.drive.engaged or frame.rig.mode != "command" or name not in self._feedback:
                self._suspects[name] = copy, frame.channels.value(name)
        elif copy.how == TRACKS:
            # Two sound sensors can read alike by chance. Only a load in stroke control is too dangerous to doubt.
            return [self._trip(copy, sure=self._is_load(name) and frame.drive.engaged and not frame.load_control)]
        elif suspect:
            margins, value = frame.margins, frame.channels.value(name)
            # Friction lets go suddenly in a wave through zero, and the other input may well be near 0 V just then.
            in_a_gap = margins.through_zero and abs(value) < margins.least_load
            least = margins.significant_load if frame.load_control or in_a_gap else margins.least_load
            if not self._is_load(name) or abs(value - suspect[1]) > least:
                return [self._trip(copy, sure=True)]
        return []

    def explain(self, trip: Trip) -> Trip:
        """A trip that rests on a sensor that has just jumped onto another's reading is that sensor's fault."""
        channels = self._frame.channels
        if trip.action != "warn" and trip.channel in channels.index:
            for name in sorted(self._suspects.keys() & set(channels.scaler.sensors_of(trip.channel))):
                copy = self._suspects.pop(name)[0]
                own = self._trip(copy, sure=True)
                if trip.name == "fracture":
                    self._doubted = copy, trip
                return own._replace(
                    sample=trip.sample, action="stop" if "stop" in (own.action, trip.action) else "unload"
                )
        return trip

    def watch_after_stop(self, unsmoothed: Floats, noise: Floats) -> None:
        if self._doubted:
            kept = max(1, round(_AFTER_STOP_S * self._frame.channels.rate))
            self._last_readings = np.concatenate([self._last_readings, unsmoothed], axis=1)[:, -kept:]
            self._last_noise = noise

    def fracture_after_all(self) -> Trip | None:
        """The load that friction holds can match another input's volts by chance, but it then bleeds away."""
        if not (self._doubted and self._last_readings.size):
            return None
        copy, fracture = self._doubted
        return None if reads_the_same(self._last_readings, self._last_noise, copy) else fracture

    def _trip(self, copy: Copy, sure: bool) -> Trip:
        frame, name = self._frame, self._name(copy.row)
        action: Action = "warn" if not sure or name not in self._critical else "unload"
        if action == "unload" and name in self._feedback and (self._is_load(name) or not frame.load_control):
            action = "stop"
        message = f"{name} {self._why(copy)}. Check its cable and its terminals."
        return Trip(frame.channels.sample, "sensor_failed", action, message, name, fault=True)

    def _name(self, row: int) -> str:
        return self._frame.channels.names[row]

    def _why(self, copy: Copy) -> str:
        return f"reads the same volts as {self._name(copy.before)}, as an open input does"

    def _is_load(self, name: str) -> bool:
        return name in self._feedback and self._frame.channels.kinds[name] == "force"

    def _peers(self, name: str) -> list[str]:
        means = (channel.members for channel in self._frame.channels.scaler.channels if name in channel.members)
        return [peer for members in means for peer in members if peer != name and peer in self._frame.rig.sensor]
