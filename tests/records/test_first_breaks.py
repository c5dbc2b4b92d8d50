from dataclasses import replace

import numpy as np
import pytest

from distwri.errors import InputError
from distwri.job.survey import Survey
from distwri.records.faults import Fault
from distwri.records.inspection import inspect
from tests.records.synthetic import (
    BOUNDS,
    INTERVAL,
    PERIOD,
    SLOW,
    TIMES,
    coloured_noise,
    line,
    recorded,
    wavelet,
    with_traces,
)


def errors_of(inspection, arrivals):
    """In periods, about the common delay."""
    errors = (inspection.picks - arrivals) / PERIOD
    return errors - np.nanmedian(errors)


def ring():
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    return 1600 * points[::6], 1500 * points


def carpet():
    y, x = np.meshgrid(*[np.linspace(0, 2500, 9)] * 2)
    sources = np.array([[0, -200, -100], [0, 1100, 1400], [0, 2700, 300]])
    return sources, np.column_stack([np.zeros(81), y.ravel(), x.ravel()])


def sparse_nodes():
    nodes, shots = line(3, 60)
    return shots, nodes * 2


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("geometry", [line, ring, carpet, sparse_nodes])
def test_picks_follow_a_weak_head_wave_in_any_layout(geometry, noise):
    survey, arrivals = recorded(geometry(), noise)
    found = inspect(survey, *BOUNDS)
    errors = errors_of(found, arrivals)
    assert (found.faults == Fault.NONE).all()
    assert not found.biases.any()
    assert np.isfinite(errors).mean() > 0.9
    assert np.nanmedian(np.abs(errors)) < 0.02  # a fifth of a sample
    assert np.mean(np.abs(errors) > 0.25) < 0.05
    assert found.period == pytest.approx(PERIOD, rel=0.2)
    assert np.mean(found.onsets > arrivals + 0.5 * PERIOD) < 0.03


def test_picks_do_not_drift_as_the_signal_fades():
    survey = Survey([5.0], *line())
    arrivals = survey.offsets / SLOW
    sizes = np.geomspace(1000, 10, 40)[:, None]
    traces = sizes * wavelet(TIMES - arrivals[..., None]) + coloured_noise((6, 40, 400))
    errors = errors_of(inspect(with_traces(survey, traces), *BOUNDS), arrivals)
    assert abs(np.nanmedian(errors[:, :8]) - np.nanmedian(errors[:, -8:])) < 0.03


def test_a_later_arrival_is_not_picked_where_the_first_is_missing():
    survey, arrivals = recorded()
    traces = survey.records.traces.copy()
    traces[:, 30:34] = recorded(head_wave=0)[0].records.traces[:, 30:34]
    found = inspect(with_traces(survey, traces), *BOUNDS)
    assert np.nanmax(errors_of(found, arrivals)[:, 25:]) < 0.5
    assert (found.onsets[:, 30:34] < arrivals[:, 30:34] + 0.5 * PERIOD).all()


def test_a_zero_phase_wavelet_is_picked_ahead_of_the_fastest_wave():
    survey = Survey([5.0], *line())
    arrivals = survey.offsets / SLOW
    traces = wavelet(TIMES + PERIOD - arrivals[..., None])
    found = inspect(with_traces(survey, traces), SLOW, SLOW)
    assert np.mean(np.abs(errors_of(found, arrivals)) < 0.05) > 0.95
    assert (found.onsets < arrivals - 0.5 * PERIOD).all()


def test_picks_depend_on_neither_units_nor_the_order_of_receivers():
    survey, _ = recorded()
    order = np.random.default_rng(0).permutation(40)
    small = replace(survey, sources=survey.sources / 1e5, receivers=survey.receivers[order] / 1e5)
    small = with_traces(small, 1e-9 * survey.records.traces[:, order], INTERVAL / 1e5)
    moved = 1e5 * inspect(small, *BOUNDS).picks - inspect(survey, *BOUNDS).picks[:, order]
    assert np.mean(np.abs(moved) < 0.01 * PERIOD) > 0.9


def test_picks_count_from_the_shot():
    survey, arrivals = recorded()
    delays = np.arange(6) * -0.05
    traces = np.array(
        [
            np.concatenate([0.003 * coloured_noise((40, 400), shot)[:, : 5 * shot], gather], 1)[
                :, :400
            ]
            for shot, gather in enumerate(survey.records.traces)
        ]
    )
    errors = errors_of(inspect(with_traces(survey, traces, delay=delays), *BOUNDS), arrivals)
    assert np.abs(np.nanmedian(errors, axis=1)).max() < 0.02


@pytest.mark.parametrize("scale", [1, 0, np.nan])
def test_noise_or_nothing_gives_no_picks(scale):
    survey = with_traces(Survey([5.0], *line()), scale * coloured_noise((6, 40, 400)))
    found = inspect(survey, *BOUNDS)
    assert np.isnan(found.picks).all()
    assert np.isfinite(found.onsets).all()


def test_the_period_is_found_where_most_traces_hold_only_hiss():
    survey = Survey([5.0], *line(2, 20))
    times = np.arange(3000) / 1000
    traces = wavelet(times - survey.offsets[..., None] / SLOW) * (np.arange(20) < 8)[:, None]
    traces += 0.03 * np.random.default_rng(0).standard_normal(traces.shape)
    found = inspect(with_traces(survey, traces, 0.001), *BOUNDS)
    assert found.period == pytest.approx(PERIOD, rel=0.2)
    assert np.isfinite(found.picks[:, :8]).mean() > 0.9
    assert np.isnan(found.picks[:, 10:]).all()


def test_a_single_trace_is_picked():
    survey, arrivals = recorded(([[0, 0]], [[0, 900]]))
    assert inspect(survey, *BOUNDS).picks == pytest.approx(arrivals, abs=0.6 * PERIOD)


def test_what_cannot_be_picked_is_refused():
    survey, _ = recorded()
    with pytest.raises(InputError, match="needs time records"):
        inspect(replace(survey, records=None), *BOUNDS)
    with pytest.raises(InputError, match="in that order"):
        inspect(survey, *BOUNDS[::-1])
    with pytest.raises(InputError, match="too short"):
        inspect(with_traces(survey, survey.records.traces[..., :10]), *BOUNDS)
