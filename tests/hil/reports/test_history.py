import math
import tracemalloc

import numpy as np

from hil._reports.run.history import History


def test_a_short_history_keeps_every_cycle(cycle):
    history = History()
    for k, eip in enumerate([3.0, math.nan, 2.0]):
        history.add(cycle(k, eip_measured=eip))
    np.testing.assert_array_equal(history.series("eip", "cooperative").mean, [3, np.nan, 2])


def test_the_eip_is_over_all_pulses_wherever_a_run_has_that(cycle):
    history, old = History(), History()
    history.add(cycle(0, eip_measured=0.001, eip_all_pulses=0.5, power=7.0))
    old.add(cycle(0, eip_measured=0.001, eip_all_pulses=None))
    figures = [history.series(name, "cooperative").mean[0] for name in ("eip", "selected", "power")]
    assert (figures, history.all_pulses) == ([0.5, 0.001, 7.0], True)
    assert (old.series("eip", "cooperative").mean[0], old.all_pulses) == (0.001, False)


def test_merged_points_keep_the_mean_and_the_extremes_of_their_cycles(cycle):
    values = np.random.default_rng(0).exponential(size=101)
    history = History(max_points=8)
    for k, value in enumerate(values):
        history.add(cycle(k, eip_measured=value))
    groups = [values[k : k + 16] for k in range(0, len(values), 16)]
    series = history.series("eip", "cooperative")
    np.testing.assert_allclose(history.mean("eip"), (values.mean() + 1) / 2)
    np.testing.assert_allclose(series.mean, [group.mean() for group in groups])
    np.testing.assert_array_equal(series.low, [group.min() for group in groups])
    np.testing.assert_array_equal(series.high, [group.max() for group in groups])


def test_ten_times_the_cycles_take_no_more_memory(cycle):
    history, sizes = History(max_points=32), []
    tracemalloc.start()
    try:
        for numbers in (range(100), range(100, 1000)):
            for k in numbers:
                history.add(cycle(k))
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] < 1.5 * sizes[0]
