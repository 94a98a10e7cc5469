"""What keeps the control loop from waiting, and the console from taking its core."""

import gc
import os
import platform
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labdaq.gui.recent_samples import RecentSamples
from labdaq.runner.scheduling import undisturbed

KERNEL = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
SCHEDULER = Path("/proc/thread-self/sched")


@pytest.mark.parametrize("paced", [True, False])
def test_a_program_that_runs_a_test_gets_its_settings_back(paced):
    def settings():
        return gc.get_threshold(), round(sys.getswitchinterval(), 5)

    before = settings()
    with pytest.raises(KeyError), undisturbed(paced):
        assert settings() != before
        raise KeyError
    assert settings() == before


@pytest.mark.skipif(sys.platform != "linux" or KERNEL < (6, 12) or not SCHEDULER.exists(), reason="needs Linux 6.12")
def test_the_loop_asks_for_a_short_time_slice_and_keeps_its_niceness():
    def seen():
        return int(re.search(r"se.slice\s*:\s*(\d+)", SCHEDULER.read_text())[1]), os.getpriority(os.PRIO_PROCESS, 0)

    def as_the_loop():
        os.nice(1)
        usual, niceness = seen()
        with undisturbed(paced=True):
            assert seen() == (1_000_000, niceness)
        assert seen() == (usual, niceness)

    with ThreadPoolExecutor(1) as thread:
        thread.submit(as_the_loop).result()


@given(st.lists(st.tuples(st.integers(0, 60), st.sampled_from([False] * 9 + [True])), max_size=40))
def test_the_console_keeps_the_newest_samples_and_never_changes_those_it_has_shown(arrivals):
    recent, values, start, end, shown = RecentSamples(2, 40), np.zeros((2, 0)), 0, 0, []
    everything = np.arange(2 * 2400.0).reshape(2, -1)
    for count, after_a_gap in arrivals:
        start = end if after_a_gap else start
        values = recent.extended(values[:, :0] if after_a_gap else values, everything[:, end : end + count])
        end += count
        shown.append((values, everything[:, max(start, end - 40) : end]))
    assert all(np.array_equal(*pair) for pair in shown)
