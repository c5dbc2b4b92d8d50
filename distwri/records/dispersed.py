"""Notice first arrivals that are surface waves: no faster wave shows, and they are dispersed."""

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.job.survey import components_of
from distwri.physics.spacing import spread_over
from distwri.records.phase_shift import dispersion_image
from distwri.records.whitened import Gather, WhitenedRecords, starts_of

MOST_SHOTS, FEWEST_TRACES, MOST_TRACES = 6, 8, 24
FREQUENCIES = np.array([0.6, 1.0, 1.5])  # in dominant ones
SPEEDS = np.geomspace(0.4, 2.0, 100)  # over that of the picks
IN_PHASE = 0.8  # of a perfect stack
FALL = 1.12  # of the phase velocity across those frequencies; loss makes a body wave's rise
AS_FAST = 0.7  # of the picks' speed; Rayleigh's wave has under 0.6 of the P wave's


def surface_wave_notes(whitened: WhitenedRecords, picks: Reals, good: Flags) -> list[str]:
    survey, records = whitened.patches.survey, whitened.records
    if {"pressure", "crossline"} & set(components_of(survey)):
        return []
    lines, offsets = _lines(whitened, good & np.isfinite(picks)), survey.offsets
    frequencies = FREQUENCIES / whitened.period
    steps = records.sample_interval * np.arange(records.shape[2], dtype=float)

    def of_shot(gather: Gather, offsets: Reals, picks: Reals, starts: Reals) -> Reals:
        """The picks' speed, and the phase velocities; NaN where no one wave leads."""
        slowness = np.polyfit(offsets, picks, 1)[0] if np.ptp(offsets) else 0.0
        if slowness <= 0 or np.ptp(starts):
            return np.full(1 + len(frequencies), np.nan)
        image = dispersion_image(gather.traces, steps, offsets, frequencies, SPEEDS / slowness)
        speeds = np.where(image.max(axis=0) > IN_PHASE, SPEEDS[image.argmax(axis=0)], np.nan)
        return np.append(1, speeds) / slowness

    found = [own for _, own in whitened.measure(of_shot, lines, offsets, picks, starts_of(records))]
    first, low, middle, high = np.reshape(found, (-1, 1 + len(frequencies))).T
    dispersed = (low > middle) & (middle > high) & (low > FALL * high) & (low > AS_FAST * first)
    if dispersed.sum() <= len(found) / 2:
        return []
    return [
        f"The first arrivals are surface waves, which slow from {np.median(low[dispersed]):.0f} to "
        f"{np.median(high[dispersed]):.0f} m/s between {frequencies[0]:.3g} and "
        f"{frequencies[-1]:.3g} Hz. No P wave shows, so the picks say nothing of Vp; only "
        'equation = "elastic" under [physics] fits such records, and finds Vs.'
    ]


def _lines(whitened: WhitenedRecords, picked: Flags) -> Flags:
    """In a few shots, the nearest picked traces on the side that has more."""
    survey, lines = whitened.patches.survey, np.zeros(picked.shape, bool)
    ahead, offsets = survey.receivers[..., -1] > survey.sources[:, None, -1], survey.offsets
    for shot in spread_over(len(picked), MOST_SHOTS):
        sides = (np.flatnonzero(picked[shot] & side) for side in (ahead[shot], ~ahead[shot]))
        if len(rows := max(sides, key=len)) >= FEWEST_TRACES:
            lines[shot, rows[np.argsort(offsets[shot, rows])[:MOST_TRACES]]] = True
    return lines
