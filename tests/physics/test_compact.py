"""The default scheme against exact fields, with stations off the grid."""

import numpy as np
import pytest
from scipy.special import h1vp, hankel1, jv, jvp

import distwri
from tests.support import relative_error

SPEED, SPACING = 1800.0, 10.0
HERTZ = SPEED / SPACING / 6  # six points a wavelength


def exact_field(sources, receivers, wavenumber):
    distances = np.linalg.norm(receivers - sources[:, None], axis=2)
    if sources.shape[1] == 2:
        return 0.25j * hankel1(0, wavenumber * distances)
    return np.exp(1j * wavenumber * distances) / (4 * np.pi * distances)


def simulated(model, sources, receivers, hertz=HERTZ, **physics):
    survey = distwri.Survey([hertz], sources, receivers)
    return distwri.simulate(distwri.Job(model, survey, distwri.Physics(**physics))).data[0]


def around(source, extent, count=60):
    """Random points in a box, one to five wavelengths from the source."""
    points = np.random.default_rng(0).uniform(0.01, 1, (20 * count, len(extent))) * extent
    distances = np.linalg.norm(points - source, axis=1) / (6 * SPACING)
    return points[(distances > 1) & (distances < 5)][:count]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "spacing", "source", "quality", "surface"),
    [
        ((61, 61), 10, (303.3, 296.1), None, False),
        ((81, 61), (7.5, 10), (303.3, 296.1), None, False),
        ((31, 61), 10, (3.7, 296.1), None, True),
        ((31, 61), 10, (26.2, 296.1), 40, True),
        ((61, 61), 10, (303.3, 296.1), 15, False),
        ((9, 12, 33), 10, (13.3, 26.1, 14.6), None, False),
        ((20, 19, 18), 10, (13.3, 26.1, 14.6), 40, True),
    ],
    ids=["2-D", "unequal", "surface", "surface and Q", "Q", "3-D", "3-D, surface and Q"],
)
def test_six_points_a_wavelength(shape, spacing, source, quality, surface):
    model = distwri.Model(np.full(shape, SPEED), spacing, quality=quality, density=2400)
    sources, receivers = np.array([source]), around(source, (np.array(shape) - 1) * spacing)
    wavenumber = 2 * np.pi * HERTZ / SPEED * (1 + 0.5j / (quality or np.inf))
    mirrored = sources * np.where(np.arange(len(shape)), 1, -1)
    exact = exact_field(sources, receivers, wavenumber) - surface * exact_field(
        mirrored, receivers, wavenumber
    )
    assert relative_error(simulated(model, sources, receivers, free_surface=surface), exact) < 0.025


@pytest.mark.parametrize("points_per_wavelength", [6, 30, 1000])
def test_stations_on_the_edge_and_waves_far_longer_than_the_layer(points_per_wavelength):
    sources = np.array([[0.0, 3.3]])
    receivers = np.array([(z, x) for z in (0, 4.1, 200) for x in (96.6, 211.1, 300)])
    data = simulated(
        distwri.Model(np.full((21, 31), SPEED), SPACING),
        sources,
        receivers,
        SPEED / SPACING / points_per_wavelength,
    )
    exact = exact_field(sources, receivers, 2 * np.pi / SPACING / points_per_wavelength)
    assert relative_error(data, exact) < 0.025


@pytest.mark.parametrize("points_per_wavelength", [8, 20])
def test_waves_that_graze_the_layer_along_a_long_line(points_per_wavelength):
    sources, receivers = np.array([[10.0, 0]]), np.array([(10.0, x) for x in range(100, 2500, 50)])
    model, hertz = distwri.Model(np.full((60, 251), SPEED), SPACING), 180 / points_per_wavelength
    exact = exact_field(sources, receivers, 2 * np.pi * hertz / SPEED)
    assert relative_error(simulated(model, sources, receivers, hertz), exact) < 0.025


def test_it_converges_to_the_series_for_a_cylinder_of_other_speed_and_density():
    radius, hertz, speeds, densities = 100.0, 8.0, (1500, 2100), (1000, 2200)
    angles = np.linspace(0, 2 * np.pi, 17)[1:-1]
    sources, receivers = (
        np.array([[0.0, 231.0]]),
        187 * np.column_stack([np.sin(angles), np.cos(angles)]),
    )
    outer, inner = (2 * np.pi * hertz / speed for speed in speeds)
    n, ratio = np.arange(-25, 26)[:, None], inner * densities[0] / (outer * densities[1])
    inside, slope = jv(n, inner * radius), ratio * jvp(n, inner * radius)
    weights = (slope * jv(n, outer * radius) - inside * jvp(n, outer * radius)) / (
        inside * h1vp(n, outer * radius) - slope * hankel1(n, outer * radius)
    )
    scattered = 0.25j * (
        weights * hankel1(n, outer * 231) * hankel1(n, outer * 187) * np.exp(1j * n * angles)
    ).sum(0)

    errors, spacings = [], [20.0, 10.0, 5.0]
    for spacing in spacings:
        count = int(480 / spacing) + 1
        fine = -240 + spacing * ((np.arange(8 * count) + 0.5) / 8 - 0.5)
        share = (
            (np.hypot(*np.meshgrid(fine, fine)) < radius)
            .reshape(count, 8, count, 8)
            .mean(axis=(1, 3))
        )
        density = densities[0] + share * (densities[1] - densities[0])
        softness = (1 - share) / (densities[0] * speeds[0] ** 2) + share / (
            densities[1] * speeds[1] ** 2
        )
        model = distwri.Model((density * softness) ** -0.5, spacing, (-240, -240), density=density)
        data = simulated(model, sources, receivers, hertz, absorbing_cells=25)
        errors.append(relative_error(data - exact_field(sources, receivers, outer), scattered))
    assert (
        np.polyfit(np.log(spacings), np.log(errors), 1)[0] > 0.9
    )  # a staircase allows first order
    assert errors[-1] < 0.025


@pytest.mark.parametrize(("source", "receiver"), [((0, 50), (30, 80)), ((30, 50), (0, 80))])
def test_a_station_on_the_free_surface_is_refused(source, receiver):
    with pytest.raises(distwri.InputError, match="pressure is zero"):
        simulated(
            distwri.Model(np.full((11, 11), SPEED), SPACING),
            [source],
            [receiver],
            free_surface=True,
        )
