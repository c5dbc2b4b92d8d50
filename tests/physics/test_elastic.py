"""The elastic scheme against exact solutions, and its derivative."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.media.medium import medium_of
from distwri.physics.derivative import derivative_of, second_derivative_of
from tests.physics import elastic_solutions as exact
from tests.support import relative_error, taylor_order

VS, DENSITY, FREQUENCY, QUALITY = 200.0, 1800.0, 20.0, 100.0  # so a wavelength is 10 m
OMEGA, LOSSY = 2 * np.pi * FREQUENCY, 1 / (1 + 0.5j / QUALITY)


def simulated(shape, sources, receivers, ratio=3**0.5, physics=(), surface=None, **kinds):
    """At ten points a wavelength."""
    solid = {"shear": VS, "density": DENSITY, "quality": QUALITY, "surface": surface}
    model = distwri.Model(np.full(shape, ratio * VS), 1.0, **solid)
    survey = distwri.Survey([FREQUENCY], sources, receivers, **kinds)
    job = distwri.Job(model, survey, distwri.Physics(equation="elastic", **dict(physics)))
    return distwri.simulate(job, workers=0).data[0]


@pytest.mark.parametrize("ratio", [3**0.5, 3.0, 8.0])
def test_half_space_matches_lamb_out_to_ten_wavelengths(ratio):
    distances = np.linspace(10, 100, 31)
    receivers = np.column_stack([0 * distances, 5.3 + distances])
    (found,) = simulated((21, 113), [[0, 5.3]], receivers, ratio, receiver="vertical")
    wanted = exact.lamb(distances, OMEGA, ratio * VS * LOSSY, VS * LOSSY, DENSITY)
    assert relative_error(found, wanted) < 0.01
    assert abs(found[-1] / wanted[-1] - 1) < 0.01


def test_a_slope_is_a_half_space_too():
    angle, distances = np.radians(15), np.linspace(10, 50, 11)
    along, normal = np.array([np.sin(angle), np.cos(angle)]), [np.cos(angle), -np.sin(angle)]
    source, surface = 40 * along, np.array([[0, 0], 200 * along])
    receivers = (source + distances[:, None] * along).repeat(2, axis=0)
    kinds = {"receiver": ["vertical", "horizontal"] * len(distances), "surface": surface}
    by_force = [
        simulated((61, 141), [source], receivers, source_type=force, **kinds).reshape(-1, 2)
        for force in ("force", "horizontal-force")
    ]
    found = np.einsum("f,frm,m->r", normal, np.array(by_force), normal)
    wanted = exact.lamb(distances, OMEGA, 3**0.5 * VS * LOSSY, VS * LOSSY, DENSITY)
    assert relative_error(found, wanted) < 0.02


@pytest.mark.parametrize("source_type", ["force", "horizontal-force", "explosion"])
def test_buried_stations_match_the_full_space(source_type):
    source, places = np.array([12.7, 6.2]), np.column_stack([np.linspace(3, 37, 9), [33.4] * 9])
    kinds = {"source_type": source_type, "receiver": ["vertical", "horizontal"] * 9}
    found = simulated((41, 41), [source], places.repeat(2, axis=0), **kinds).reshape(-1, 2)
    offsets, vp = places - source, 3**0.5 * VS * LOSSY
    if source_type == "explosion":
        wanted = exact.explosion_in_full_space(offsets, OMEGA, vp, DENSITY)
    else:
        by_axis = exact.force_in_full_space(offsets, OMEGA, vp, VS * LOSSY, DENSITY)
        wanted = by_axis[:, :, int(source_type != "force")]
    assert relative_error(found, wanted) < 0.01


def test_sh_waves_in_a_slab_are_the_sum_of_their_mirror_images():
    source, places = np.array([0, 4.0]), np.column_stack([[0, 3.3, 12] * 3, np.linspace(15, 55, 9)])
    (found,) = simulated(
        (13, 61), [source], places, physics={"free_bottom": True}, receiver="crossline"
    )
    mirrors = (np.add(source, [24 * bounce, 0]) for bounce in range(-200, 201))
    wanted = 2 * sum(exact.antiplane(places - at, OMEGA, VS * LOSSY, DENSITY) for at in mirrors)
    assert relative_error(found, wanted) < 0.01


def test_a_slab_carries_the_plate_wave_at_its_speed():
    """Far thinner than a wavelength, it stretches at 2 Vs √(1 − Vs²/Vp²)."""
    model = distwri.Model(np.full((3, 101), 2 * VS), (0.25, 2.0), shear=VS)
    places = np.column_stack([[0.25] * 8, np.linspace(60, 130, 8)])
    kinds = {"receiver": "horizontal", "source_type": "horizontal-force"}
    survey = distwri.Survey([5.0], [[0.25, 20]], places, **kinds)
    physics = distwri.Physics(equation="elastic", free_surface=True, free_bottom=True)
    data = distwri.simulate(distwri.Job(model, survey, physics), workers=0).data[0, 0]
    turn = np.angle(data[1:] / data[:-1]).mean()
    assert 2 * np.pi * 5 * 10 / turn == pytest.approx(3**0.5 * VS, rel=0.002)


def test_reciprocity_exchanges_an_explosion_and_a_geophone():
    shots, nodes = np.array([[6.0, 5], [9, 12]]), np.array([[0.0, 20], [0, 25], [3, 28]])
    direct = simulated((17, 33), shots, nodes, receiver="horizontal")
    exchanged = simulated((17, 33), nodes, shots, receiver="horizontal", reciprocal=True)
    assert relative_error(exchanged.T, direct) < 1e-9


def hilly_medium(receiver, unknowns, density):
    random, x = np.random.default_rng(0), np.arange(21.0)
    shear = VS * random.uniform(0.8, 1.2, (10, 21))
    model = distwri.Model(
        shear * random.uniform(1.6, 4, shear.shape), 1.0, shear=shear, quality=20.0,
        density=density, surface=np.column_stack([1 + np.sin(x / 3), x]),
    )  # fmt: skip
    survey = distwri.Survey([FREQUENCY], [[3, 4]], [[3, 15]], receiver=receiver)
    physics = distwri.Physics(equation="elastic", reference_frequency=30.0)
    job = distwri.Job(model, survey, physics)
    speeds = ["shear"] if receiver == "crossline" else ["velocity", "shear"]
    return medium_of(replace(job, inversion=distwri.Inversion(unknowns=speeds + unknowns)))


@pytest.mark.parametrize("receiver", ["vertical", "crossline"])
@pytest.mark.parametrize(
    ("unknowns", "density"),
    [
        ([], None),
        ([], "gardner"),
        (["quality", "density"], DENSITY),
    ],
)
def test_the_derivative_is_that_of_the_matrix(receiver, unknowns, density):
    medium, random = hilly_medium(receiver, unknowns, density), np.random.default_rng(1)
    equation, model = medium.equation(FREQUENCY, 2.0, medium.grid), medium.start.copy()
    if receiver == "vertical":
        model[30:60] = model[240:270]  # where Vp has to give way
    first, second = 0.02 * model * random.standard_normal((2, len(model)))
    matrix, derivative = equation.matrix(model), derivative_of(equation, model)
    state, multiplier = random.standard_normal((2, matrix.shape[0], 2, 2)) @ [1, 1j]
    change, steps = derivative.along(first), [0.1, 0.05, 0.025]

    assert abs(matrix - matrix.T).max() < 1e-13 * abs(matrix).max()
    order = taylor_order(
        lambda t: equation.matrix(model + t * first) @ state, change @ state, steps
    )
    assert order == pytest.approx(2, abs=0.05)
    order = taylor_order(
        lambda t: derivative_of(equation, model + t * second).along(first) @ state,
        second_derivative_of(equation, model, second).along(first) @ state,
        steps,
    )
    assert order == pytest.approx(2, abs=0.05)
    paired = np.vdot(multiplier, change @ state).real
    assert derivative.correlate(state, multiplier) @ first == pytest.approx(paired)
    assert relative_error(derivative.jacobian(state[:, 0]) @ first, change @ state[:, 0]) < 1e-12
    squared = first @ derivative.squared_jacobians(state) @ first
    assert squared == pytest.approx(np.linalg.norm(change @ state) ** 2)
