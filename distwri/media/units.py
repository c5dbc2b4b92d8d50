"""Notice numbers that are in other units than hertz, seconds and metres."""

import logging

import numpy as np

from distwri.job.job import Job

log = logging.getLogger(__name__)

# A slip of units is a factor of a thousand or more. Jobs have from 2 to a few hundred points
# a wavelength, and their stations span a good part of the model.
_MOST_POINTS = 1000.0
_LEAST_SPREAD = 0.005  # of the model's size


def check_scale(job: Job, wavelength: float, highest: float) -> None:
    """Warn where the model, or the survey in it, spans a tiny part of the shortest wavelength."""
    grid = job.model.grid
    size = np.multiply(np.subtract(grid.shape, 1), grid.spacing).max()
    spread = np.ptp(job.survey.stations, axis=0).max()
    if size < wavelength and wavelength > _MOST_POINTS * min(grid.spacing):
        log.warning(
            "the model spans only %.2g of a wavelength: it is %.4g m across, and the shortest wave "
            "is %.4g m long at %g Hz; give frequencies in Hz (not kHz or MHz), times in seconds, "
            "and `spacing` and positions in metres (not km)",
            *(size / wavelength, size, wavelength, highest),
        )
    elif 0 < spread < min(_LEAST_SPREAD * size, wavelength):
        log.warning(
            "all the stations lie within %.4g m, only %.2g of a wavelength, in a model %.4g m "
            "across; give their positions in metres (not km)",
            *(spread, spread / wavelength, size),
        )
