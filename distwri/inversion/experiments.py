"""Turn a job's model and survey into sets of experiments, one for each frequency."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distwri.arrays import MOST_VALUES, Array, Flags, Reals
from distwri.errors import InputError
from distwri.inversion.grids import nearest_offsets
from distwri.inversion.instruments import station_matrices
from distwri.inversion.media import medium_of
from distwri.job.job import Job
from distwri.job.traces import station_ids
from distwri.objectives.experiments import Experiments


@dataclass(frozen=True)
class Spread:
    """Every receiver position that any source uses, so that all sources share one factor."""

    points: Reals
    columns: Array  # (K, L): each trace's row of `points`

    def narrow(self, wide: Array) -> Array:
        """Turn (K, points) values back into (K, L)."""
        return np.take_along_axis(wide, self.columns, axis=1)

    def widen(self, traces: Array) -> Array:
        """Turn (K, L) values into (K, points), with NaN where a source has no trace."""
        wide = np.full((len(traces), len(self.points)), np.nan, np.result_type(traces, float))
        np.put_along_axis(wide, self.columns, traces, axis=1)
        return wide


def spread_of(job: Job) -> Spread:
    receivers, shape = job.survey.receivers, job.survey.shape[1:]
    if receivers.ndim == 2:
        return Spread(receivers, np.broadcast_to(np.arange(len(receivers)), shape))
    points = receivers.reshape(-1, receivers.shape[-1])
    columns = station_ids(np.arange(shape[0]).repeat(shape[1]), points)
    if (count := columns.max() + 1) * shape[0] * job.survey.shape[0] > MOST_VALUES:
        raise InputError(
            f"frequencies × sources × {count:,} distinct receiver positions is past the limit of "
            f"{MOST_VALUES:,}; round the positions to a common spacing, or use fewer shots"
        )
    return Spread(points[np.unique(columns, return_index=True)[1]], columns.reshape(shape))


def wanted_traces(job: Job) -> Flags:
    """(K, L): those that `min_offset` keeps."""
    return job.survey.offsets >= (job.min_offset or 0.0)


def experiments_of(job: Job, data: Array, damping: float = 0.0) -> list[Experiments]:
    """One set of experiments for each frequency, given the (F, K, L) data to use."""
    spread, survey = spread_of(job), job.survey
    wavelet = np.ones(survey.shape[:2]) if survey.wavelet is None else survey.wavelet
    sets = []
    for index, equation in enumerate(medium_of(job).equations(job, damping)):
        sources, receivers = station_matrices(job, equation, spread.points)
        weights = survey.weights
        experiments = Experiments(
            equation,
            sources @ sparse.diags_array(wavelet[index]),
            receivers,
            spread.widen(data[index]),
            None if weights is None else np.nan_to_num(spread.widen(weights[index])),
            equation.frequency,
            estimate_sources=job.source == "estimate",
        )
        sets.append(experiments)
    return sets


def dead_traces(data: Array) -> Flags:
    """(K, L): those that are zero at every frequency at which they were recorded."""
    missing = np.isnan(data)
    return ((data == 0) | missing).all(axis=0) & ~missing.all(axis=0)


def usable_data(job: Job) -> Array:
    """The survey's data, with NaN for every trace that is left out."""
    data = job.survey.data
    if data is None:
        raise InputError("the survey has no `data` to invert; `simulate` can make some")
    usable = ~np.isnan(data) & ~dead_traces(data) & wanted_traces(job)
    usable &= job.survey.offsets >= nearest_offsets(job)[:, None, None]
    if job.survey.weights is not None:
        usable &= job.survey.weights > 0
    if job.survey.empty is not None:
        usable &= np.isfinite(job.survey.empty) & (job.survey.empty != 0)
    for frequency, traces in zip(job.survey.frequencies, usable, strict=True):
        if not traces.any():
            raise InputError(
                f"no trace is left at {frequency:g} Hz: all are NaN, zero or nearer than "
                "`min_offset`; choose others with `frequencies`"
            )
    return np.where(usable, data, np.nan)
