"""The stages that the automatic method sets out with, given spectra alone.

Every length is a share of the wavelength or the cell, so nothing depends on a survey's scale.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from distwri.automatic.lengths import blur_of
from distwri.automatic.other_unknowns import joint_steps
from distwri.job.job import Job
from distwri.job.settings import Step

MUTED_CELLS = 5  # nearer than this, a trace says more about the grid than about the medium
TOTAL_VARIATION = 0.02

_LOCAL_POINTS, _PLAIN_POINTS = 5.0, 8.0  # a wavelength; the two stencils are as accurate with these
_PENALTY = 0.01
# Blur in wavelengths, its stretch along a surface survey, and iterations.
_OPENING = ((0.18, 3.0, 15), (0.09, 2.5, 20))
_PASSES = ((0.08, 2.0, 25), (0.045, 2.0, 35))
_CLOSING = 0.045, 2.0, 15
_MOST_FREQUENCIES = 6  # in one pass


def points_per_wavelength(job: Job) -> float:
    return _LOCAL_POINTS if job.physics.local_stencil else _PLAIN_POINTS


def schedule_for_spectra(job: Job, noise: Sequence[float] = ()) -> list[Step]:
    """A smooth model by the penalty method, then the reduced one from low to high.

    The frequencies in `noise` are left out, unless the job's `stages` name them.
    """
    frequencies = sorted(set(job.survey.frequencies.tolist()) - set(noise))

    def step(
        group: list[float],
        share: float,
        stretch: float,
        iterations: int,
        penalty: float | None = None,
    ) -> Step:
        blur = blur_of(job, max(group), share, stretch)
        return Step(frequencies=tuple(group), blur=blur, iterations=iterations, penalty=penalty)

    given = [list(group) for group in job.inversion.stages or ()]
    opening = given[0] if given else frequencies[:1]
    steps = [step(opening, *settings, penalty=_PENALTY) for settings in _OPENING]
    stride = math.ceil(len(frequencies) / _MOST_FREQUENCIES)
    for number, settings in enumerate(_PASSES):  # with many frequencies, each pass takes others
        chosen = sorted({*frequencies[number % stride :: stride], frequencies[-1]})
        groups = given or [list(pair) for pair in pairwise(chosen)] or [chosen]
        steps += [step(group, *settings) for group in groups]
    if not given and len(chosen) > 2:  # so that the result fits the low frequencies too
        steps.append(step(chosen, *_CLOSING))
    return steps + joint_steps(job, steps)
