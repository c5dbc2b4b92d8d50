"""The choices that the automatic method takes from the surface waves in time records."""

import math

import numpy as np

from distwri.automatic.frequencies import rounded_in_band
from distwri.automatic.passes import rounded
from distwri.inversion.dataset import Dataset
from distwri.records.surface_waves import SurfaceWaves, surface_waves

_STUDIED = np.geomspace(0.08, 4.0, 36)  # times the dominant frequency
_CELLS, _RECEIVERS = 4.5, 2.0  # in the shortest wavelength
_WAVES_ALONG_SPREAD = 2.5  # at the lowest frequency
_FIRST_TOP, _RISE, _MOST_STAGES = 2.0, 1.35, 7  # of a stage's highest frequency
_WIDTH = 3.0  # a stage's highest frequency over its lowest
_IN_A_STAGE, _IN_A_POLISH = 3, 4
_NEAR_FIELD = 0.4  # wavelengths
_POLISH_TOPS = 0.6, 0.85  # of the highest; lower frequencies see the depths


def study_of(dataset: Dataset) -> SurfaceWaves | None:
    """None where they do not lead: in a medium that has none, or between boreholes."""
    waves, survey = dataset.waves, dataset.job.survey
    if not (waves.recipes.surface_waves and waves.on_surface) or survey.records is None:
        return None
    frequencies = _STUDIED / dataset.inspection.period
    if (band := dataset.job.band) is not None:
        frequencies = np.unique(frequencies.clip(band[0], band[1]))
    frequencies = frequencies[frequencies < 0.5 / survey.records.sample_interval]
    if not len(frequencies):
        return None
    spectra = dataset.spectra(frequencies, 0.0, None)
    return surface_waves(survey, dataset.traces, frequencies, spectra, dataset.in_full().live)


def groups_for_surface_waves(
    dataset: Dataset, study: SurfaceWaves
) -> tuple[list[list[float]], list[list[float]]]:
    """Wide groups to climb through, and to polish with. Each keeps some low frequencies, which
    hold the depths while the high ones sharpen the top."""
    shortest = max(_CELLS * max(dataset.medium.grid.spacing), _RECEIVERS * study.spacing)
    highest = min(study.speed / shortest, study.band[1])
    lowest = max(_WAVES_ALONG_SPREAD * study.speed / dataset.longest_offset, study.band[0])
    lowest = min(lowest, highest / _FIRST_TOP)
    first = _FIRST_TOP * lowest
    count = min(math.ceil(math.log(highest / first, _RISE)) + 1, _MOST_STAGES)

    def group(top: float, size: int) -> list[float]:
        return rounded_in_band(dataset.job, np.geomspace(max(top / _WIDTH, lowest), top, size))

    climb = [group(top, _IN_A_STAGE) for top in np.geomspace(first, highest, count)]
    return climb, [group(max(share * highest, first), _IN_A_POLISH) for share in _POLISH_TOPS]


def near_field(dataset: Dataset, study: SurfaceWaves, first_group: list[float]) -> float:
    """The offset within which a hammer is no line source, and overdrives the geophones."""
    cells = dataset.waves.recipes.records.muted_cells * max(dataset.medium.grid.spacing)
    near = rounded(max(cells, _NEAR_FIELD * study.speed / max(first_group)))
    return near if dataset.job.max_offset is None else min(near, dataset.job.max_offset / 2)
