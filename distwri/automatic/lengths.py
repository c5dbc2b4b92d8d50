"""Lengths and weights along each axis, which differ for a survey on the surface."""

from distwri.job.job import Job, is_on_surface


def blur_of(job: Job, frequency: float, wavelengths: float, stretch: float) -> tuple[float, ...]:
    """Metres along each axis."""
    return by_axis(job, wavelengths * job.model.values.mean() / frequency, stretch)


def by_axis(job: Job, down: float, stretch: float) -> tuple[float, ...]:
    """One value for depth, and `stretch` times it sideways if the stations all lie near the top."""
    across = down * stretch if is_on_surface(job) else down
    return tuple(map(rounded, [down] + [across] * (job.model.values.ndim - 1)))


def rounded(value: float) -> float:
    """To three digits, so that the stored choices are easy to read, and exact."""
    return float(f"{value:.3g}")
