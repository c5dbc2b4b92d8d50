"""Anisotropic P waves, against their exact speeds and fields."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from scipy.special import hankel1

import distwri
from distwri.media.medium import medium_of
from distwri.physics.derivative import derivative_of
from distwri.planning.fill import fill_of
from distwri.solvers.frontal.counts import factor_entries
from distwri.solvers.frontal.tree import analyse
from tests.support import relative_error, taylor_order, with_settings

SPEED, SPACING = 2000.0, 10.0


def exact_slowness(epsilon, delta, angles):
    """Over that along the axis: the smaller root of the dispersion relation's quadratic."""
    across, along = np.sin(angles) ** 2, np.cos(angles) ** 2
    linear, square = (1 + 2 * epsilon) * across + along, 2 * (epsilon - delta) * across * along
    return np.sqrt(2 / (linear + np.sqrt(linear**2 - 4 * square)))


def middle_row(points, epsilon, delta, tilt=None, axes=2, damping=0.0):
    """The entries of a row of a uniform medium's matrix, and their offsets in wavelengths."""
    hertz = SPEED / SPACING / points
    model = distwri.Model(
        np.full((7,) * axes, SPEED), SPACING, epsilon=epsilon, delta=delta, tilt=tilt
    )
    survey = distwri.Survey([hertz], [(30,) * axes], [(40,) * axes])
    medium = medium_of(
        distwri.Job(model, survey, distwri.Physics(local_stencil=True, absorbing_cells=2))
    )
    equation = medium.equation(hertz, damping * 2 * np.pi * hertz, medium.grid)
    shape = equation.sparsity.shape
    middle = np.array(shape) // 2
    row = equation.matrix(medium.start)[[np.ravel_multi_index(middle, shape)]].tocoo()
    return row.data, (np.transpose(np.unravel_index(row.col, shape)) - middle) / points


ROCKS = [(0.1, 0.1), (0.2, 0.08), (0.3, 0.0), (0.05, 0.25)]


@pytest.mark.parametrize(("tilt", "axes"), [(None, 2), (None, 3), (20, 2), (-45, 2), (90, 2)])
def test_plane_waves_have_their_speed_to_half_a_percent_at_every_angle(tilt, axes):
    angles = np.radians(np.arange(0, 180, 3))
    bearings = 7 * angles if axes == 3 else np.pi / 2
    directions = np.array(
        [np.cos(angles), *(np.sin(angles) * f(bearings) for f in (np.cos, np.sin)[3 - axes :])]
    )
    for epsilon, delta in ROCKS:
        wavenumbers = (
            2 * np.pi * directions * exact_slowness(epsilon, delta, angles - np.radians(tilt or 0))
        )
        for points in (5.5, 40):
            entries, offsets = middle_row(points, epsilon, delta, tilt, axes)
            longer, shorter = (
                entries.real @ np.cos(share * offsets @ wavenumbers) for share in (0.995, 1.005)
            )
            assert (longer > 0).all() and (shorter < 0).all()


@pytest.mark.parametrize("tilt", [None, 35])
@pytest.mark.parametrize(("epsilon", "delta"), [(0.3, 0.0), (0.6, -0.2), (0.0, 0.3)])
def test_no_shorter_wave_solves_the_stencil(epsilon, delta, tilt):
    """A false shear wave would be a zero of its symbol, and an instability one under damping."""
    for points, damping in [(5, 0), (12, 0), (60, 0), (60, 0.15), (60, 0.6), (200, 5)]:
        entries, offsets = middle_row(points, epsilon, delta, tilt, damping=damping)
        cycles = np.stack(np.meshgrid(*[np.linspace(-points / 2, points / 2, 121)] * 2)).reshape(
            2, -1
        )
        short = cycles[:, np.hypot(*cycles) > 1.7 * abs(1 + 1j * damping)]
        assert (entries.real @ np.cos(2 * np.pi * offsets @ short) < 0).all()


def integral_over_wavenumbers(spectrum, offsets, largest):
    wavenumbers = np.linspace(0, largest, 6000)
    waves = spectrum(wavenumbers**2) * np.cos(np.outer(offsets, wavenumbers))
    return np.trapezoid(waves, wavenumbers) / np.pi


def vertical_wavenumbers(sideways, squared, epsilon, delta):
    """Of squared wavenumbers. Past the P wave's range, where shear waves begin, they only decay."""
    beyond = np.minimum(sideways, 1.5 * abs(squared) / (1 + 2 * epsilon))
    roots = np.sqrt(
        (squared - (1 + 2 * epsilon) * sideways) / (1 - 2 * (epsilon - delta) * beyond / squared)
    )
    return np.where(roots.imag < 0, -roots, roots)


@pytest.mark.parametrize("points", [10, 30])
@pytest.mark.parametrize(
    ("epsilon", "delta", "error"), [(0.2, 0.2, 0.02), (0.2, 0.08, 0.1), (0.05, 0.2, 0.1)]
)
def test_the_echo_from_a_sea_floor_at_which_all_jumps(epsilon, delta, error, points):
    hertz, damping, floor, rock = 1500 / SPACING / points, 3.0, 305.0, 2000.0
    below = SPACING * np.indices((50, 121))[0] > floor
    model = distwri.Model(
        np.where(below, rock, 1500), SPACING, density=np.where(below, 2.0, 1.0),
        epsilon=epsilon * below, delta=delta * below,
    )  # fmt: skip
    offsets = np.arange(100.0, 1100, 50)
    survey = distwri.Survey([hertz], [(50, 50)], [(50, 50 + each) for each in offsets])
    medium = medium_of(distwri.Job(model, survey))
    equation = medium.equation(hertz, damping, medium.grid)
    field = solved(equation, medium.start, survey)
    omega = 2 * np.pi * hertz + 1j * damping

    def echo(sideways):
        water = vertical_wavenumbers(sideways, (omega / 1500) ** 2, 0, 0)
        ground = vertical_wavenumbers(sideways, (omega / rock) ** 2, epsilon, delta) / 2
        return (
            0.5j / water * (water - ground) / (water + ground) * np.exp(2j * water * (floor - 50))
        )

    direct = 0.25j * hankel1(0, omega / 1500 * offsets)
    exact = integral_over_wavenumbers(echo, offsets, 2 * abs(omega) / 1500)
    assert relative_error(field - direct, exact) < error


def solved(equation, model, survey):
    loads = equation.sources(survey.sources).toarray()[:, 0] + 0j
    return equation.receivers(survey.receivers) @ spsolve(equation.matrix(model).tocsc(), loads)


def varied_job(
    shape=(9, 11), tilt=False, top="absorbing", unknowns=("velocity", "anisotropy"), **physics
):
    random, axes = np.random.default_rng(0), len(shape)
    ground = random.uniform(0, 30, (6, axes)) * ([0.4] + [1] * (axes - 1))
    model = distwri.Model(
        random.uniform(1900, 2300, shape), SPACING, density="gardner", quality=40,
        epsilon=random.uniform(0.1, 0.25, shape), delta=random.uniform(0, 0.15, shape),
        tilt=random.uniform(10, 40, shape) if tilt else None,
        surface=ground if top == "hills" else None,
    )  # fmt: skip
    survey = distwri.Survey([20.0], [(25,) * axes], [(33,) * axes, (41,) * axes])
    physics = distwri.Physics(free_surface=top == "free", absorbing_cells=2, **physics)
    return distwri.Job(
        model, survey, physics, distwri.Inversion(method="reduced", unknowns=unknowns)
    )


@pytest.mark.parametrize(
    "job",
    [
        varied_job(top="free", local_stencil=True),
        varied_job(top="hills", unknowns=["velocity", "quality", "density", "anisotropy"]),
        varied_job(unknowns=["velocity"], points_per_wavelength=6),
        varied_job(tilt=True, top="hills"),
        varied_job((6, 6, 6), top="free"),
    ],
    ids=["vertical", "all unknowns", "given, resampled", "tilted", "3-D"],
)
def test_the_matrix_is_symmetric_and_its_derivative_passes_the_taylor_test(job):
    medium, random = medium_of(job), np.random.default_rng(1)
    (equation,), model = (
        medium.equations([20.0], 4.0, job.physics.points_per_wavelength),
        medium.start,
    )
    matrix, direction = equation.matrix(model), model * random.uniform(-0.3, 0.3, len(model))
    assert abs(matrix - matrix.T).max() < 1e-12 * abs(matrix).max()
    derivative = derivative_of(equation, model)
    change = derivative.along(direction)
    order = taylor_order(
        lambda h: equation.matrix(model + h * direction).data, change.data, [1e-2, 1e-3, 1e-4]
    )
    assert order == pytest.approx(2, abs=0.05)
    states, multipliers = random.standard_normal((2, matrix.shape[0], 1, 2)) @ [1, 1j]
    wanted = np.vdot(multipliers, change @ states).real
    assert derivative.correlate(states, multipliers) @ direction == pytest.approx(wanted, rel=1e-10)
    assert (
        relative_error(derivative.jacobian(states[:, 0]) @ direction, change @ states[:, 0]) < 1e-10
    )


def test_with_zeros_the_data_is_isotropic():
    job = varied_job(unknowns=["velocity"])
    plain = replace(job, model=replace(job.model, epsilon=None, delta=None))
    zeros = replace(job, model=replace(job.model, epsilon=0.0, delta=0.0, tilt=30.0))
    unknown = with_settings(plain, unknowns=["velocity", "anisotropy"])
    wanted = distwri.simulate(plain).data
    assert np.array_equal(distwri.simulate(zeros).data, wanted)
    assert relative_error(distwri.simulate(unknown).data, wanted) < 1e-10


def exact_times(epsilon, delta, offsets):
    """Of (z, x) offsets. A ray's time is the latest of all plane waves' along it."""
    angles = np.linspace(-np.pi, np.pi, 3601)
    slownesses = exact_slowness(epsilon, delta, angles) / SPEED * [np.cos(angles), np.sin(angles)]
    return (offsets @ slownesses).max(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("epsilon", "delta", "tilt"), [(0.3, 0.0, 0), (0.0, 0.25, 0), (0.3, 0.1, 35)]
)
def test_records_hold_one_wave_at_its_exact_time(epsilon, delta, tilt):
    angles, times = np.radians(np.arange(0, 180, 15)), 0.004 * np.arange(400)
    wavelet = np.sin(2 * np.pi * 12 * (times - 0.15)) * np.exp(-(((times - 0.15) / 0.045) ** 2))

    def traces(epsilon, delta, distances):
        offsets = distances[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        blank = distwri.Records(np.zeros((1, len(angles), len(times))), 0.004)
        survey = distwri.Survey(
            [],
            [(500, 50)],
            np.add(offsets, (500, 50)),
            records=blank,
            wavelet_samples=wavelet,
            wavelet_interval=0.004,
        )
        model = distwri.Model(
            np.full((101, 56), SPEED), SPACING, epsilon=epsilon, delta=delta, tilt=tilt
        )
        job = distwri.Job(model, survey, distwri.Physics(local_stencil=True))
        return distwri.simulate(job).records.gather(0)

    from_axis = angles - np.radians(tilt)
    wanted = 450 * exact_times(
        epsilon, delta, np.column_stack([np.cos(from_axis), np.sin(from_axis)])
    )
    found, isotropic = (
        traces(epsilon, delta, np.full(len(angles), 450.0)),
        traces(0, 0, wanted * SPEED),
    )
    spectra = np.fft.rfft(found) * np.fft.rfft(isotropic).conj()
    lags = np.angle(spectra[:, 24]) / (2 * np.pi * 15)
    assert abs(lags / wanted).max() < 0.005
    # Any wave in 2-D has a tail, of 0.7% here. A false shear wave would outweigh the P wave.
    assert (abs(found[:, times > 0.65]).max(axis=1) < 0.02 * abs(found).max(axis=1)).all()


def test_the_engines_that_cannot_serve_are_refused():
    job = varied_job()
    job = with_settings(replace(job, survey=distwri.simulate(job)), method="penalty")
    for solver in (distwri.Solver(engine="iterative"), distwri.Solver(route="normal")):
        with pytest.raises(distwri.InputError, match="for anisotropic waves"):
            distwri.check(replace(job, solver=solver))


@pytest.mark.parametrize("tilt", [False, True])
def test_the_planner_counts_the_wider_factor(tilt):
    medium = medium_of(varied_job((40, 70), tilt))
    equation = medium.equation(20.0, 0.0, medium.grid)
    tree = analyse(equation.matrix(medium.start), equation.sparsity.shape)
    entries = factor_entries(tree.pivots, tree.sizes - tree.pivots).sum()
    assert fill_of(equation.sparsity, squared=False).entries == pytest.approx(entries, rel=0.15)
