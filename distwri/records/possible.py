"""Hold picks against the speeds that the job allows."""

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.errors import InputError

NEAREST_SHARE, FEWEST = 0.2, 10  # of the picks, whose line is carried back to the source
EARLY = 0.2  # periods by which a sound pick may beat the fastest wave
STRAYS = 0.02  # of the picks; so many may be too fast by noise alone
OTHER_UNIT = 10.0  # times too slow or too fast; no delay or loose bound explains so much


def intercept(offsets: Reals, times: Reals) -> float:
    """The time that a line through the nearest of the (K, L) times gives a ray of no length."""
    known = np.isfinite(times)
    pairs = np.column_stack([offsets[known], times[known]])[np.argsort(offsets[known])]
    pairs = pairs[: max(round(NEAREST_SHARE * len(pairs)), FEWEST)]
    if len(pairs) < FEWEST:
        return 0.0
    near, far = (np.median(half, axis=0) for half in np.array_split(pairs, 2))
    run, rise = far - near
    return float(np.median(pairs[:, 1] - rise / run * pairs[:, 0])) if run > 0 else 0.0


def too_fast(offsets: Reals, picks: Reals, period: float, fastest: float) -> Flags:
    """(K, L): the picks that no wave could make, even with a lead that all of them share."""
    lead = max(-intercept(offsets, picks), 0)
    return picks + lead + EARLY * period < offsets / fastest


def too_fast_notes(fast: Flags, kept: Flags, fastest: float) -> list[str]:
    if fast.sum() <= STRAYS * kept.sum():
        return []
    return [
        f"{fast.sum():,} of the picks are left out, since they are faster than the upper bound of "
        f"{fastest:g} m/s. If they are real and no crosstalk, raise `bounds` under [model]."
    ]


def require_seconds(offsets: Reals, picks: Reals, slowest: float, fastest: float) -> None:
    """Refuse a user's picks that are in another unit."""
    timed = (picks > 0) & (offsets > 0)
    if not timed.any():
        return
    speed = float(np.median(offsets[timed] / picks[timed]))
    if not slowest / OTHER_UNIT < speed < OTHER_UNIT * fastest:
        raise InputError(
            f"[survey] the `picks` travel at about {speed:.3g} m/s, but the model allows "
            f"{slowest:g} to {fastest:g}. Times are read as seconds and positions as metres; for "
            "milliseconds, head the column t/ms in an .sgt file, or time (ms) in a table"
        )
