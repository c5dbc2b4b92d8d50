"""Dispersion curves against exact solutions and disba, and the 2-D scheme against them."""

import numpy as np
import pytest
from disba import PhaseDispersion
from scipy.optimize import brentq

import distwri
from distwri.media.elastic_results import mean_layers
from distwri.media.medium import medium_of
from distwri.physics.modes import Layers, phase_velocities

# Dry soil, wet soil with a soft layer in it, and rock.
SITE = Layers(
    tops=np.array([0, 2.0, 5, 8, 14]),
    shear=np.array([150, 220.0, 170, 300, 600]),
    pressure=np.array([320, 1500.0, 1500, 1700, 2200]),
    density=np.array([1700, 1900.0, 1800, 2000, 2300]),
)


def by_disba(layers, frequencies, mode, wave):
    columns = np.diff(layers.tops, append=99), layers.pressure, layers.shear, layers.density
    solver = PhaseDispersion(*np.divide(columns, 1e3), dc=1e-4)
    speeds = 1e3 * solver(1 / np.array(frequencies)[::-1], mode, wave).velocity[::-1]
    return np.append(np.full(len(frequencies) - len(speeds), np.nan), speeds)


@pytest.mark.parametrize("ratio", [2**0.5, 3**0.5, 8.0])
def test_a_half_space_has_rayleighs_wave_alone(ratio):
    def rayleigh(c):
        return (2 - c**2) ** 2 - 4 * np.sqrt((1 - c**2) * (1 - (c / ratio) ** 2))

    layers = Layers(*np.array([[0], [200], [200 * ratio], [1]]))
    first, second = phase_velocities(layers, [0.1, 30, 5e6], modes=2)
    assert first == pytest.approx(200 * brentq(rayleigh, 0.5, 0.999), rel=1e-4)
    assert np.isnan(second).all()


def test_a_layer_has_loves_modes_from_their_cut_offs():
    def love(c, frequency, mode):
        inside, below = np.sqrt(150.0**-2 - c**-2), np.sqrt(c**-2 - 400.0**-2)
        turn = np.arctan(2.2 * 400**2 * below / (1.8 * 150**2 * inside))
        return 2 * np.pi * frequency * 6 * inside - turn - mode * np.pi

    layers = Layers(np.array([0, 6.0]), np.array([150, 400.0]), None, np.array([1.8, 2.2]))
    found = phase_velocities(layers, [5, 15, 40], modes=3)
    assert np.isfinite(found).sum(axis=0).tolist() == [1, 2, 3]  # one more every 13.5 Hz
    for mode, column in np.argwhere(np.isfinite(found)):
        wanted = brentq(love, 150.001, 399.999, ([5, 15, 40][column], mode))
        assert found[mode, column] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.slow  # disba compiles itself first
@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_three_modes_of_a_wet_site_match_disba(wave):
    frequencies, pressure = [4, 10, 20, 30, 45, 70], SITE.pressure if wave == "rayleigh" else None
    found = phase_velocities(Layers(SITE.tops, SITE.shear, pressure, SITE.density), frequencies, 3)
    wanted = [by_disba(SITE, frequencies, mode, wave) for mode in range(3)]
    np.testing.assert_allclose(found, wanted, rtol=2e-4)


def job_on(layers, spacing, shape, survey, ground=None):
    """Elements do not follow interfaces, so sharp ones need many points: ten leave 1.4%."""
    z, x = np.indices(shape) * np.reshape(spacing, (2, 1, 1))
    depths = z - (0 if ground is None else np.interp(x, *ground.T[::-1]))
    layer = (np.searchsorted(layers.tops, depths) - 1).clip(0)
    known = {"shear": layers.shear[layer], "density": layers.density[layer], "surface": ground}
    model = distwri.Model(layers.pressure[layer], spacing, **known)
    return distwri.Job(model, survey, distwri.Physics(equation="elastic", points_per_wavelength=20))


def test_the_mean_profile_follows_the_ground():
    survey = distwri.Survey([10.0], [[2, 0]], [[2, 10], [4, 30]], receiver="vertical")
    ground = np.array([[0.1, 0], [4.1, 40]])  # so that each interface lies midway between rows
    medium = medium_of(job_on(SITE, (0.2, 2), (100, 21), survey, ground))
    found = phase_velocities(mean_layers(medium, medium.start), [10, 40])
    np.testing.assert_allclose(found, phase_velocities(SITE, [10, 40]), rtol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("receiver", "wave"), [("vertical", "rayleigh"), ("crossline", "love")])
@pytest.mark.parametrize("frequency", [12.0, 20.0])
def test_the_schemes_surface_wave_has_disbas_speed(receiver, wave, frequency):
    x, layers = np.arange(40, 150.0), Layers(
        np.array([0, 3.05, 8.05]), *np.array([[150, 220, 300.0], [320, 1500, 1700], [1.7, 1.9, 2]])
    )  # fmt: skip
    survey = distwri.Survey([frequency], [[0, 5]], np.column_stack([0 * x, x]), receiver=receiver)
    data = distwri.simulate(job_on(layers, (0.1, 2), (300, 80), survey), workers=0).data[0, 0]
    speeds = np.arange(130, 300, 0.05)
    stack = np.exp(-2j * np.pi * frequency * x / speeds[:, None]) @ (data * np.hanning(len(x)))
    (wanted,) = by_disba(layers, [frequency], 0, wave)
    assert speeds[abs(stack).argmax()] == pytest.approx(wanted, rel=0.005)
