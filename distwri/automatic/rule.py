"""The one rule by which a model replaces another.

It must predict the held-out traces better, by more than the standard error of that gain. The gain
is paired shot by shot, so the data's own scatter sets the threshold. Wrong physics can fool the
held-out traces, so the first breaks have a veto.
"""

import math
from collections.abc import Sequence

import numpy as np

from distwri.automatic.attempts import Misfits, Outcome, Result

# After one stage, the right physics leaves a quarter or less of the held-out misfit, and acoustic
# waves leave over two thirds of records with ground roll.
_UNEXPLAINED = 0.45
SKIPPED = 0.4  # periods by which a model misses the picks, past which it is on another cycle
_PICKS_LOST = 1.5  # times the least by which they have been missed


def gains(challenger: Misfits, holder: Misfits, errors: float = 1.0) -> bool:
    """By so many standard errors. A run that judges nothing keeps every stage."""
    if not len(holder):
        return True
    differences = np.subtract(holder, challenger)
    error = differences.std(ddof=1) * math.sqrt(len(holder)) if len(holder) > 1 else 0.0
    return bool(differences.sum() > errors * error)


def falls_behind(laps: Sequence[Misfits], to_match: Sequence[Misfits]) -> bool:
    """Then a challenger need not finish. It is tested on every lap, so the margin is doubled."""
    return any(gains(held, own, 2.0) for own, held in zip(laps, to_match, strict=False))


def explains(result: Result) -> bool:
    return sum(result.outcome.after) < _UNEXPLAINED


def harmless_miss(outcome: Outcome) -> float:
    """Periods by which a stage may miss the picks with no risk of their veto."""
    return SKIPPED / 2 if sum(outcome.after) < _UNEXPLAINED else 0.0


def loses_picks(result: Result, holder: Result | None = None) -> bool:
    """Waveforms that explain the data know more than the picks, and need only keep to their cycle.

    Others must stay near the best fit since the last such stage, on their way or on the holder's.
    """
    judged = holder or result
    least = judged.outcome.pick_misfit_before
    for earlier in reversed(judged.lineage()[:-1]):
        least = np.fmin(least, earlier.outcome.pick_misfit)
        if explains(earlier):
            break
    allowed = max(_PICKS_LOST * least, SKIPPED if explains(result) else 0.0)
    return bool(result.outcome.pick_misfit > allowed)


def beats(challenger: Result, holder: Result) -> bool:
    """Of two results of the same stage."""
    better = gains(challenger.outcome.after, holder.outcome.after)
    return better and not loses_picks(challenger, holder)
