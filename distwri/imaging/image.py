"""From a migration to its images: the sum over the band, and any least-squares iterations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Reals
from distwri.formats.gathers import spooled
from distwri.imaging.gathers import Flatness, flatness_of, offset_classes, stretch_mute
from distwri.imaging.migration import Migration
from distwri.physics.grid import Grid
from distwri.progress import Progress

State = dict[str, Array]  # all that a migration needs to go on


@dataclass(frozen=True, eq=False)
class Image:
    """A depth image.

    Attributes:
        values: the reflectivity on the `grid`, positive where the impedance grows downwards.
            Only least-squares iterations give it a scale.
        band: the lowest and highest frequency, in Hz.
        wavelet: "given", "estimated", or "assumed" to be a spike at time zero.
        gathers: (offsets, *shape), if they were asked for.
        offsets: the mean of each, in metres.
        flatness: of the gathers.
    """

    values: Reals
    grid: Grid
    band: tuple[float, float]
    wavelet: str
    gathers: Reals | None = None
    offsets: Reals | None = None
    flatness: Flatness | None = None


def images_of(
    migration: Migration,
    offsets: int = 0,
    iterations: int = 0,
    saved: Mapping[str, Array] | None = None,
    save: Callable[[State], None] = lambda state: None,
) -> list[Image]:
    """One for each model, with gathers of up to so many `offsets`. Only the last is iterated."""
    job, reflections, state = migration.dataset.job, migration.reflections, dict(saved or {})
    classes, means, shares = None, np.empty(0), np.empty(0)
    if offsets:
        classes, means, shares = offset_classes(
            job, migration.dataset.traces.offsets, reflections.used, offsets
        )
    progress, count = Progress("migrating"), len(reflections.band.frequencies)
    for group in migration.groups(int(state.get("frequencies", 0))):
        born, traces = migration.of(group)
        sums = migration.imaged * born.images(migration.models, traces, classes)
        state |= {"frequencies": np.array(group.stop), "sums": state.get("sums", 0) + sums}
        save(state)
        progress.say(f"{group.stop} of {count} frequencies")
    parts = state["sums"] / migration.light[:, None]
    parts /= abs(parts.sum(axis=1)).max() or 1.0
    stacks = parts.sum(axis=1)
    if iterations:
        stacks[-1] = _fitted(migration, state, iterations, save)
    images = []
    for stack, own in zip(stacks, parts[:, : len(means)], strict=True):
        known = stack, job.model.grid, reflections.ends, migration.wavelet
        if not offsets:
            images.append(Image(*known))
        else:
            own = (own.T / shares).T
            flatness = flatness_of(job, own, means, migration.wavelength)
            images.append(Image(*known, own * stretch_mute(job, means), means, flatness))
    return images


def normal_product(migration: Migration, reflectivity: Reals) -> Reals:
    """BᴴMB times it, where M is the mute. That takes all frequencies, so they wait on disk."""
    model, reflections = migration.models[-1], migration.reflections
    count, (shots, channels) = len(reflections.band.frequencies), reflections.used.shape
    parts = (migration.of(group)[0].scattered(model, reflectivity) for group in migration.groups())
    spectra = spooled(parts, (count, shots, channels), complex)
    by_shot = (reflections.muted(shot, spectra[:, shot]) for shot in range(shots))
    muted = spooled(by_shot, (shots, count, channels), complex)
    images = (
        migration.of(group)[0].images([model], muted[:, group].swapaxes(0, 1))[0, 0]
        for group in migration.groups()
    )
    return migration.imaged * sum(images)


def _fitted(
    migration: Migration, state: State, iterations: int, save: Callable[[State], None]
) -> Reals:
    """Conjugate gradients on the normal equations, with the illumination as a preconditioner."""
    light, progress = migration.light[-1], Progress("fitting the image")
    if "iterations" not in state:
        residual = state["sums"][-1].sum(axis=0)
        state |= {
            "iterations": np.array(0),
            "image": 0 * residual,
            "residual": residual,
            "direction": residual / light,
        }
    for done in range(int(state["iterations"]) + 1, iterations + 1):
        image, residual, direction = state["image"], state["residual"], state["direction"]
        if not (size := np.vdot(residual, residual / light)):
            break
        product = normal_product(migration, direction)
        length = size / np.vdot(direction, product)
        image, residual = image + length * direction, residual - length * product
        direction = residual / light + np.vdot(residual, residual / light) / size * direction
        state |= {
            "iterations": np.array(done),
            "image": image,
            "residual": residual,
            "direction": direction,
        }
        save(state)
        progress.say(f"iteration {done} of {iterations}")
    return state["image"]
