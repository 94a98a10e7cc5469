"""What a technician should know before a test starts."""

import datetime
import re
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

import psutil

from labdaq import units
from labdaq.errors import InputError
from labdaq.instruments.rig import Rig
from labdaq.instruments.stalls import USUAL_TIMEOUT_S, timeout_of
from labdaq.instruments.survey import ChannelCheck, travel_of
from labdaq.protocols import noise_check
from labdaq.protocols.forecast import Forecast
from labdaq.protocols.plan import Plan

_LEAST_TRAVEL = 0.1  # of a transducer's travel; with less left, it is warned of
_SYNCED = "onedrive|dropbox|google ?drive|my drive|icloud|nextcloud|owncloud|box( sync)?$"
_REMOTE = "nfs|cifs|smb|afp|fuse.(sshfs|rclone|gvfsd)|davfs"
_LONG_PATH_MARK = r"^\\\\\?\\(?=[A-Za-z]:)"  # before a drive letter on Windows, where it would pass for a server
LEAST_FREE_BYTES = 100_000_000
"""With less than this left, a test is unloaded while there is still room to record why."""


def warnings(plan: Plan, checks: Mapping[str, ChannelCheck], path: Path) -> list[str]:
    """All of them. `checks` is empty where the sensors were not read."""
    of_sensors = [*sensor_warnings(plan.rig, checks), *noise_warnings(plan, checks)] if checks else []
    return [*of_sensors, *rig_warnings(plan.rig), *place_warnings(path)]


def rig_warnings(rig: Rig) -> list[str]:
    warnings = rig.overdue(datetime.date.today())
    warnings += [warning for device in rig.device.values() for warning in device.warnings(rig)]
    timeout = timeout_of(rig.clock, rig)
    if rig.mode != "manual" and not timeout:
        warnings.append(
            "The rig has no watchdog: if labdaq is killed or the PC freezes, the permit stays high and the frame "
            "stays loaded. Do not leave it alone. docs/wiring.md says how to wire a heartbeat instead."
        )
    if timeout and timeout > USUAL_TIMEOUT_S:
        late = " A pause or an unloading also starts that much later, and steering through stroke is slower."
        warnings.append(
            f"The time-out is {timeout:g} s. If the PC stalls, the frame goes on for that long with no limit judged, "
            "even after a fracture. Set the controller's own limits closely." + late * (rig.mode == "command")
        )
    return warnings


def sensor_warnings(rig: Rig, checks: Mapping[str, ChannelCheck]) -> list[str]:
    warnings = []
    for name, sensor in rig.sensor.items():
        check = checks[name]
        if check.health != "ok":
            warnings.append(f"{name} is {check.health}.")
        elif check.travel_left < _LEAST_TRAVEL * travel_of(sensor):
            left = units.show_both(check.travel_left, "length")
            warnings.append(f"{name} is {left} from an end of its travel. Move it if it will go that way.")
    return warnings


def noise_warnings(plan: Plan, checks: Mapping[str, ChannelCheck]) -> list[str]:
    noise, hum = ({name: getattr(check, what) for name, check in checks.items()} for what in ("noise", "hum"))
    return list(noise_check.noise_warnings(plan, noise, hum).values())


def place_warnings(path: Path) -> list[str]:
    """SQLite's locks and its WAL file are not safe on a share, or under a program that copies files as they change."""
    folder = Path(re.sub(_LONG_PATH_MARK, "", str(path.resolve().parent)))
    synced = _is_synced(folder)
    if not (synced or _is_remote(folder)):
        return []
    where = "in a synced folder" if synced else "on a network share"
    return [f"{path} is {where}, which can stall or damage it. Record on a local disk, and copy it afterwards."]


def _is_synced(folder: Path) -> bool:
    if sys.platform == "win32":
        from labdaq.windows.synced import synced_folders

        if any(folder.is_relative_to(synced) for synced in synced_folders()):
            return True
    return any(re.match(_SYNCED, part, re.IGNORECASE) for part in folder.parts)


def _is_remote(folder: Path) -> bool:
    mounts = [part for part in psutil.disk_partitions(all=True) if folder.is_relative_to(part.mountpoint)]
    mount = max(mounts, key=lambda part: len(part.mountpoint), default=None)
    remote = mount is not None and ("remote" in mount.opts.split(",") or re.match(_REMOTE, mount.fstype) is not None)
    return remote or str(folder).startswith("\\\\")


def require_space(path: Path, plan: Plan, seconds_done: float = 0.0) -> None:
    """`seconds_done` of the test are on the disk already."""
    forecast = Forecast(plan)
    needed = forecast.disk_bytes * max(0.0, 1 - seconds_done / max(1.0, forecast.seconds)) + LEAST_FREE_BYTES
    free = shutil.disk_usage(path.resolve().parent).free
    if free < needed:
        raise InputError(
            f"{path}: the test may need {needed / 1e6:,.0f} MB, and the disk has {free / 1e6:,.0f} MB. "
            "Free some space, or choose another disk."
        )
