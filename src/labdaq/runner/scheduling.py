"""Keeps the control loop from waiting: for the garbage collector, for the GIL, and for a core."""

import ctypes
import gc
import logging
import os
import platform
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from labdaq.threads import shorten_waits_for_the_gil

# When a block comes while another thread is busy, the loop waits this long before it can ask for the GIL. Python's own
# 5 ms is half a block.
_SWITCH_INTERVAL_S = 0.0002
# A fast simulation holds thousands of cycle rows for each commit. At Python's own 700, they are searched many times.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
# Since Linux 6.12, a thread that wakes takes the core from one with a longer time slice. Otherwise it may wait for the
# kernel's next tick, which is 4 ms away at worst on many kernels. The usual slice is 1.4 ms or more.
_SLICE_NS = 1_000_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # system calls; most C libraries have no function for this one
_SCHED_ATTR = struct.Struct("=IIQiIQQQ")  # size, policy, flags, nice, priority, runtime, deadline, period

_log = logging.getLogger(__name__)


@contextmanager
def undisturbed(paced: bool) -> Iterator[None]:
    """For the thread that runs the loop. `paced` says that its blocks come by the clock."""
    with ExitStack() as undo:
        gc.freeze()  # a full collection of all that has been imported would stall the loop for a tenth of a second
        undo.callback(gc.unfreeze)
        if paced:
            undo.callback(sys.setswitchinterval, sys.getswitchinterval())
            shorten_waits_for_the_gil(_SWITCH_INTERVAL_S)
            _go_before_other_programs(undo)
        else:
            undo.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        yield


def _go_before_other_programs(undo: ExitStack) -> None:
    """Neither way needs an administrator. A priority or a policy that the user has chosen is left as it is."""
    if sys.platform == "win32":
        import psutil

        # The whole process, because the loop would otherwise wait for the GIL behind a thread that has no core.
        try:
            if (process := psutil.Process()).nice() == psutil.NORMAL_PRIORITY_CLASS:
                process.nice(psutil.ABOVE_NORMAL_PRIORITY_CLASS)
                undo.callback(process.nice, psutil.NORMAL_PRIORITY_CLASS)
        except psutil.Error as error:
            _log.info("The priority stays as it is: %s", error)
    elif sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        _ask_for_time_slice(_SLICE_NS)
        undo.callback(_ask_for_time_slice, 0)


if sys.platform == "linux":

    def _ask_for_time_slice(nanoseconds: int) -> None:
        """For this thread; 0 asks for the usual one. An older kernel takes no notice."""
        if (call := _SCHED_SETATTR.get(platform.machine())) and sys.maxsize > 2**32:
            nice = os.getpriority(os.PRIO_PROCESS, 0)
            settings = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_OTHER, 0, nice, 0, nanoseconds, 0, 0)
            if ctypes.CDLL(None, use_errno=True).syscall(ctypes.c_long(call), 0, settings, 0):
                _log.info("The time slice stays as it is: %s", os.strerror(ctypes.get_errno()))
