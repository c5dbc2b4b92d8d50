"""Turn detections into first breaks of one phase, and keep those that their neighbours bear out."""

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.job.survey import Survey
from distwri.records.first_motion import expected_signs
from distwri.records.neighbours import has_company, latest_possible, predicted_times, slowest_shown
from distwri.records.wavelet import LAGS, Matches, excerpts, match, sizes_of, stacked_wavelet
from distwri.records.whitened import Gather, WhitenedRecords, some_of, starts_of

STACKED_TRACES = 600  # of which the clearer half make the wavelet
VISIBLE = 0.05  # of the wavelet's peak: where it is said to begin
STRONG = 20.0  # noise levels
# In χ², what it costs a match to disagree with its channel's polarity or its neighbours' time.
ODD_POLARITY = 5.0
ODD_TIME = 5.0
PRIOR_VOTES = 2  # that a channel or a shot is wired as most are, before its own traces vote
ALLOWED_SCATTERS = 2  # of the neighbours' times, on top of the tolerance
# In periods.
TOLERANCE = 0.25  # half the step to the next swing
LEAST_ERROR = 0.03  # a wave of finite frequency keeps to a ray's time no better than this
MOST_ERROR = 0.5


def first_breaks(
    whitened: WhitenedRecords, detections: Reals, levels: Reals, slowest: float
) -> tuple[Reals, Reals]:
    """Pick the first breaks: (K, L) times and standard errors, with NaN where none is trusted."""
    if np.isnan(detections).all():
        return detections.copy(), detections.copy()
    picks, errors, strong = _best_matches(whitened, detections, levels, slowest)
    return borne_out(whitened, picks, errors, strong, levels > 0, slowest)


def borne_out(
    whitened: WhitenedRecords,
    picks: Reals,
    errors: Reals,
    strong: Flags,
    good: Flags,
    slowest: float,
) -> tuple[Reals, Reals]:
    """Those of the picks that agree with their neighbours, whose scatter adds to their errors."""
    found, period, patches = np.isfinite(picks), whitened.period, whitened.patches
    expected, scatter = predicted_times(patches, picks, found, slowest)
    errors = np.sqrt(errors**2 + scatter**2 + (LEAST_ERROR * period) ** 2)
    trusted = np.abs(picks - expected) < TOLERANCE * period + ALLOWED_SCATTERS * scatter
    # In a sparse survey even good neighbours scatter, so a strong arrival speaks for itself.
    trusted &= (errors < MOST_ERROR * period) | strong
    # A pick that is earlier than its neighbours may be right, but is no ground to doubt them.
    usual = trusted & (picks > expected - TOLERANCE * period)
    slowest = slowest_shown(patches.survey.offsets, np.where(usual, picks, np.nan), slowest)
    trusted &= picks <= latest_possible(patches, picks + TOLERANCE * period, usual, slowest)
    trusted = has_company(patches, trusted, good)
    return np.where(trusted, picks, np.nan), np.where(trusted, errors, np.nan)


def _best_matches(
    whitened: WhitenedRecords, detections: Reals, levels: Reals, slowest: float
) -> tuple[Reals, Reals, Flags]:
    """Each detection's time, the error of its match, and whether the arrival is strong.

    Each has a candidate of either polarity. The choice goes by the match with the wavelet,
    the channel's usual polarity, and the neighbours' times.
    """
    found, period, patches = np.isfinite(detections), whitened.period, whitened.patches
    matches = _matches(whitened, detections, levels)
    candidates, costs = matches.lags, matches.misfits  # changed in place, since they are large
    candidates *= period
    candidates += detections[..., None]
    votes = np.tanh((costs[..., 1] - costs[..., 0]) / ODD_POLARITY)
    costs[odd_polarities(patches.survey, votes, whitened.records.channels)] += ODD_POLARITY
    expected, scatter = predicted_times(
        patches, chosen(candidates, costs.argmin(axis=-1)), found, slowest
    )
    for polarity in range(2):
        strays = (candidates[..., polarity] - expected) / (TOLERANCE * period + scatter)
        costs[..., polarity] += ODD_TIME * np.minimum(strays**2, 1)
    choice = costs.argmin(axis=-1)
    errors = period * chosen(matches.errors, choice)
    return chosen(candidates, choice), errors, matches.sizes > STRONG


def _matches(whitened: WhitenedRecords, detections: Reals, levels: Reals) -> Matches:
    """Match every detection with the survey's wavelet; the lags are those of its beginning."""
    records, found = whitened.records, np.isfinite(detections)
    centres = (detections - starts_of(records)) / records.sample_interval

    some = whitened.measure(excerpts, some_of(found, STACKED_TRACES), levels, centres)
    sample = np.concatenate([piece for _, piece in some])
    sizes = sizes_of(sample)
    wavelet = stacked_wavelet(sample[sizes >= np.median(sizes)])
    swing = np.abs(wavelet[LAGS < 1])
    beginning = LAGS[np.argmax(swing >= VISIBLE * swing.max())]

    def matched(gather: Gather, levels: Reals, centres: Reals) -> Matches:
        return match(excerpts(gather, levels, centres), wavelet)

    lags, misfits, errors = np.zeros((3, *found.shape, 2))
    sizes = np.zeros(found.shape)
    for place, matches in whitened.measure(matched, found, levels, centres):
        sizes[place] = matches.sizes
        lags[place], misfits[place], errors[place] = matches.lags, matches.misfits, matches.errors
    lags += beginning
    return Matches(lags, misfits, errors, sizes)


def odd_polarities(survey: Survey, votes: Reals, channels: Array | None) -> Flags:
    """(K, L, 2): whether upright and reversed go against a trace's channel and shot.

    Each trace votes from 1, for upright, to −1.
    """
    expected = expected_signs(survey)
    votes = votes * expected
    numbers = np.arange(votes.shape[1]) if channels is None else channels
    labels = np.unique(np.broadcast_to(numbers, votes.shape), return_inverse=True)[1].ravel()
    # Most channels are wired alike, so each starts with a share of the whole survey's vote.
    by_channel = np.bincount(labels, votes.ravel()) + PRIOR_VOTES * np.sign(votes.sum())
    signs = np.sign(by_channel)[labels].reshape(votes.shape)
    signs *= np.sign(np.sum(signs * votes, axis=1, keepdims=True) + PRIOR_VOTES)
    signs *= expected
    return np.stack([signs < 0, signs > 0], axis=-1)


def chosen(candidates: Array, choice: Array) -> Array:
    """Take each trace's choice from its (..., some) candidates."""
    return np.take_along_axis(candidates, choice[..., None], axis=-1)[..., 0]
