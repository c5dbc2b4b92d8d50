"""Taps along one axis that give a wave's value or slope between nodes, in layers of any density.

A sinc assumes a smooth field, but the pressure has a kink at a jump in density. So its taps are
corrected, as little as possible, until they hold for waves that cross the layers at any angle.
Each node's density fills its cell, which puts a jump half way between two nodes.
"""

import numpy as np

from distwri.arrays import Array, Reals
from distwri.physics.padding import windowed_sinc

REACH = 4  # nodes to each side of the nearest one

_WAVENUMBERS = np.linspace(0, np.pi / 2, 13)  # radians a cell, down to four points a wavelength
_EMPHASIS = 1 / (0.15 + _WAVENUMBERS) ** 2  # long waves are the usual ones
_STIFFNESS = 1e-2  # the cost of a correction, beside that of a wave's error
_STEP = 0.01  # cells, for the sinc's slope


def nodes_around(cells: Reals) -> Array:
    """(stations, 2 REACH + 1) node indices."""
    return np.rint(cells).astype(int)[:, None] + np.arange(-REACH, REACH + 1)


def layered_taps(cells: Reals, densities: Reals, slope: bool, spread: float) -> Reals:
    """Weights at `nodes_around`, whose `densities` are given, for the value or the slope a cell.

    With `spread` β they also apply the mass [β, 1 − 2β, β] to the wave in the station's own layer.
    """
    distances = nodes_around(cells) - cells[:, None]
    usual = sum(
        share * (_sinc_slope(distances - shift) if slope else windowed_sinc(distances - shift))
        for shift, share in ((-1, spread), (0, 1 - 2 * spread), (1, spread))
    )
    waves = _waves(distances[:, REACH], densities) * _EMPHASIS[:, None, None]
    wanted: Reals = np.zeros(waves.shape[:-1])
    wanted[..., 1 if slope else 0] = _EMPHASIS * (1 - 2 * spread * (1 - np.cos(_WAVENUMBERS)))
    waves, wanted = waves.reshape(len(cells), -1, waves.shape[-1]), wanted.reshape(len(cells), -1)
    errors = wanted - np.einsum("swn,sn->sw", waves, usual)
    system = waves.mT @ waves + _STIFFNESS * np.eye(waves.shape[-1])
    return usual + np.linalg.solve(system, waves.mT @ errors[..., None])[..., 0]


def _sinc_slope(distances: Reals) -> Reals:
    return (windowed_sinc(distances - _STEP) - windowed_sinc(distances + _STEP)) / (2 * _STEP)


def _waves(to_nearest: Reals, densities: Reals) -> Reals:
    """(stations, wavenumbers, 2, nodes): waves with unit value, then unit slope, at the station."""
    waves = np.empty((len(densities), len(_WAVENUMBERS), 2, densities.shape[1]))
    at_nearest = _advanced(np.array([1.0, 0.0]), np.array([0.0, 1.0]), to_nearest[:, None, None])
    waves[..., REACH] = at_nearest[0]
    for way in (-1, 1):
        value, slope = at_nearest
        for node in range(REACH + way, REACH + way * (REACH + 1), way):
            value, slope = _advanced(value, slope, way / 2)
            ratio = densities[:, node] / densities[:, node - way]  # slope / density is continuous
            value, slope = _advanced(value, slope * ratio[:, None, None], way / 2)
            waves[..., node] = value
    return waves


def _advanced(value: Reals, slope: Reals, distance: Reals | float) -> tuple[Reals, Reals]:
    """Carry a wave's value and slope through a uniform layer."""
    wavenumbers = _WAVENUMBERS[:, None]
    cosine = np.cos(wavenumbers * distance)
    sine_over_k = distance * np.sinc(wavenumbers * distance / np.pi)
    return (
        cosine * value + sine_over_k * slope,
        cosine * slope - wavenumbers**2 * sine_over_k * value,
    )
