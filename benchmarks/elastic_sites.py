"""The ground and the stations of the near-surface trials on which defaults may be chosen.

A site's ground is a function of position, so that the simulation and the truth each sample it on
their own grid. z points down, and depth is measured from the surface. Lengths are in metres.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Site:
    surface: Callable  # x → z
    medium: Callable  # depth, x → Vp, Vs, density
    quality: float  # of P and S waves alike; the velocities hold in the middle of `band`
    shots: np.ndarray  # x, in whole cells
    stations: np.ndarray  # likewise
    cell: float  # of the simulation
    spacing: float  # of the job
    bottom: float  # z of the job's last row
    judged_depth: float  # a quarter to a third of the longest wavelength, as in `soil`
    bounds: tuple[float, float]  # of Vp
    band: tuple[float, float]  # Hz, the wavelet's corners
    duration: float  # s, from the first sample
    sample_interval: float
    noise: float  # over the median trace, both as root mean squares
    pre_trigger: float = 0.0  # s recorded before the blow
    bubble: float = 0.0  # each bounce of the hammer over the one before
    components: tuple[str, ...] = ("vertical",)  # at each station

    @property
    def crossline(self):
        """Whether the blows are crossline too, so that the waves are SH. Otherwise they go down."""
        return self.components == ("crossline",)

    def axes(self):
        """The job's z and x, which reach six nodes beyond the outermost shot or station."""
        places = np.concatenate([self.shots, self.stations]) / self.spacing
        x = self.spacing * np.arange(np.floor(places.min()) - 6, np.ceil(places.max()) + 7)
        top = np.floor(self.surface(x).min() / self.spacing)
        return self.spacing * np.arange(top, round(self.bottom / self.spacing) + 1), x


def bump(x, middle, half_width):
    return np.exp(-(((x - middle) / half_width) ** 2))


def layered(*layers):
    """Each layer is (where, Vp, Vs, density), and hides those after it."""
    places, *properties = zip(*layers, strict=True)
    return [np.select(places[:-1], values[:-1], values[-1]) for values in properties]


def sand_hill():
    """Dry sand over weathered rock, into which a channel of soft fill is cut."""

    def medium(depth, x):
        rock_head = 5.5 + 0.03 * x - 2.0 * bump(x, 38, 16) + 0.6 * np.sin(x / 6)
        channel = (depth > 1.5) & (depth < 10.5 * (1 - ((x - 66) / 11) ** 2))
        fill, sand = 165 + 7 * depth, 175 + 55 * np.sqrt(depth)
        rock = 760 - 320 * np.exp(-(depth - rock_head) / 9)
        return layered(
            (channel, 2.1 * fill, fill, 1650),
            (depth < rock_head, 1.75 * sand, sand, 1750),
            (True, 1.9 * rock, rock, 2150),
        )

    return Site(
        surface=lambda x: -3.5 * bump(x, 40, 26),
        medium=medium,
        quality=25.0,
        shots=-6.25 + 10 * np.arange(12),
        stations=2.5 * np.arange(40),
        cell=0.25,
        spacing=0.75,
        bottom=22.5,
        judged_depth=14.0,
        bounds=(150.0, 2500.0),
        band=(10.0, 42.0),
        duration=0.8,
        sample_interval=0.001,
        noise=0.02,
        pre_trigger=0.02,
    )


def clay_crust():
    """A stiff crust over soft clay, which is wet from 2.6 m down, over gravel. The ground is level.

    The crust is faster than the clay, so that higher modes carry the high frequencies.
    """

    def medium(depth, x):
        crust_base = 1.9 + 0.5 * np.sin(x / 9 + 1)
        gravel_head = 6.0 + 0.035 * x + 1.6 * bump(x, 17, 7)
        clay = 112 + 4.5 * depth + 35 * bump(x, 36, 6) * bump(depth, 4.5, 1.5)
        gravel = 290 + 6 * depth
        return layered(
            (depth < crust_base, 450, 235, 1900),
            (depth < 2.6, 380, clay, 1650),
            (depth < gravel_head, 1480, clay, 1700),
            (True, 1750, gravel, 2050),
        )

    return Site(
        surface=np.zeros_like,
        medium=medium,
        quality=20.0,
        shots=-4.0 + 5.6 * np.arange(11),
        stations=1.6 * np.arange(32),
        cell=0.2,
        spacing=0.4,
        bottom=16.0,
        judged_depth=10.0,
        bounds=(200.0, 2500.0),
        band=(7.0, 38.0),
        duration=0.9,
        sample_interval=0.001,
        noise=0.03,
        bubble=0.1,
    )


FOR_TUNING = {"sand-hill": sand_hill, "clay-crust": clay_crust}
