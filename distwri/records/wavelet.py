"""Time arrivals by matching the leading edge of a stacked wavelet.

A threshold is crossed later as the signal weakens, and that drift would pass for velocity.
A match is as early on a weak trace as on a strong one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from distwri.arrays import Reals
from distwri.records.noise import SAMPLES_PER_PERIOD
from distwri.records.whitened import Gather

STEPS = 24  # samples a period, to which every trace is resampled around its detection
LAGS = np.arange(-3 * STEPS, 3 * STEPS + 1) / STEPS  # of an excerpt, in periods
SHIFTS = np.arange(-round(1.25 * STEPS), round(0.75 * STEPS) + 1) / STEPS  # tried for the wavelet
LEADING_EDGE = 0.6  # periods after the detection; later arrivals interfere beyond it
SHAPE_ERROR = 0.3  # how far an arrival differs from the wavelet, as a share of its amplitude so far
PEAK_ERROR = 0.02  # and as a share of its peak, so that faint precursors do not decide
FIT_FROM = -1.5  # periods from the detection
FADE = 0.25  # periods over which the weight falls to zero, around the leading edge's end
LOOK_AHEAD = STEPS // 8  # samples, so that a steep rise counts as amplitude already
LEAST_CURVATURE = 1e-2  # of χ² between shifts, so that a flat match has a finite error
STACKING_ROUNDS = 4
SPLINE_REACH = 8  # samples, beyond which a cubic spline hardly feels the next trace
LIKENESS_POWER = 4  # of the correlations, so that only close likeness makes an excerpt typical


@dataclass(frozen=True, eq=False)
class Matches:
    """The best match of each polarity, as (..., 2) arrays: upright, then reversed.

    Attributes:
        lags: periods from the detection to the wavelet's origin.
        misfits: χ² of the match.
        errors: the standard errors of the lags.
        sizes: (...), each arrival's largest early swing, in noise levels.
    """

    lags: Reals
    misfits: Reals
    errors: Reals
    sizes: Reals


def excerpts(gather: Gather, levels: Reals, centres: Reals) -> Reals:
    """Each whitened trace, in noise levels, at LAGS around its centre, which is in samples."""
    traces, cycle = gather.white / levels[:, None], gather.cycle
    places = centres[:, None] + cycle * LAGS
    # End to end, with a gap of silence, the traces can be interpolated in one call.
    gap = int(LAGS[-1] * cycle) + SPLINE_REACH
    padded = np.pad(traces, ((0, 0), (gap, gap)))
    places += gap + padded.shape[1] * np.arange(len(traces))[:, None]
    return ndimage.map_coordinates(padded.ravel(), places[None], order=3)


def match(pieces: Reals, wavelet: Reals) -> Matches:
    """Fit the wavelet, shifted and scaled, to excerpts whose noise has a variance of 1."""
    weights = _weights(pieces)
    shifted = np.array([np.interp(LAGS - shift, LAGS, wavelet, left=0) for shift in SHIFTS])
    products = (weights * pieces) @ shifted.T / np.sqrt(weights @ shifted.T**2 + 1e-30)
    total = np.sum(weights * pieces**2, axis=1)
    rows = np.arange(len(pieces))
    lags, misfits, errors = np.empty((3, len(pieces), 2))
    for column, sign in enumerate((1, -1)):
        curves = total[:, None] - np.maximum(sign * products, 0) ** 2
        best = np.argmin(curves[:, 1:-1], axis=1) + 1
        # A parabola through the three best shifts gives the lag between them, and its error.
        before, at, after = (curves[rows, best + step] for step in (-1, 0, 1))
        curvature = np.maximum(before - 2 * at + after, LEAST_CURVATURE)
        fraction = np.clip((before - after) / (2 * curvature), -1, 1)
        lags[:, column] = SHIFTS[best] + fraction / STEPS
        misfits[:, column] = at
        errors[:, column] = np.sqrt(2 / curvature) / STEPS
    return Matches(lags, misfits, errors, sizes_of(pieces))


def sizes_of(pieces: Reals) -> Reals:
    """The largest swing of each excerpt until a period after its detection."""
    return np.abs(pieces[:, LAGS < 1]).max(axis=1)


def stacked_wavelet(pieces: Reals) -> Reals:
    """The median of the aligned excerpts, at LAGS, started from the most typical one."""
    weights = _weights(pieces)
    edges = np.where(weights > 0, pieces, 0)
    shapes = edges / np.linalg.norm(edges, axis=1, keepdims=True)
    wavelet = pieces[np.argmax(np.sum((shapes @ shapes.T) ** LIKENESS_POWER, axis=1))]
    rows = np.arange(len(pieces))
    for _ in range(STACKING_ROUNDS):
        matches = match(pieces, wavelet)
        polarity = matches.misfits.argmin(axis=1)
        lags = matches.lags[rows, polarity]
        lags -= np.median(lags)
        aligned = np.array(
            [np.interp(LAGS + lag, LAGS, piece) for lag, piece in zip(lags, pieces, strict=True)]
        )
        signs = np.where(polarity == 0, 1, -1)
        sizes = signs * np.linalg.norm(aligned[:, LAGS <= LEADING_EDGE], axis=1)
        wavelet = np.median(aligned / sizes[:, None], axis=0)
    return wavelet


def _weights(pieces: Reals) -> Reals:
    """Inverse variances: a strong trace is timed by its first swing, a weak one by its largest."""
    inside = np.where(LAGS > FIT_FROM, np.clip((LEADING_EDGE - LAGS) / FADE + 0.5, 0, 1), 0)
    so_far = np.maximum.accumulate(np.where(inside > 0, np.abs(pieces), 0), axis=1)
    envelope = np.pad(so_far, ((0, 0), (0, LOOK_AHEAD)), mode="edge")[:, LOOK_AHEAD:]
    variances = 1 + (SHAPE_ERROR * envelope) ** 2 + (PEAK_ERROR * so_far[:, -1:]) ** 2
    return inside / variances * SAMPLES_PER_PERIOD / STEPS
