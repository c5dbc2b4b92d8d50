"""A surface of any shape, geophones, forces and density jumps, against image solutions."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from tests.physics.test_compact import SPACING, SPEED, exact_field, simulated
from tests.support import problem_of, relative_error, taylor_order, with_settings

HERTZ = SPEED / SPACING / 8
WAVENUMBER = 2 * np.pi * HERTZ / SPEED


class Slope:
    """A plane that dips along x, and in 3-D a little along y."""

    def __init__(self, degrees, top, shape=(70, 71)):
        self.top, self.shape = top, shape
        self.dips = np.array([0.1, np.tan(np.radians(degrees))][3 - len(shape) :])
        self.normal = np.append(1, -self.dips) / np.linalg.norm([1, *self.dips])

    def at(self, places, burial=0.0):
        places = np.reshape(places, (-1, len(self.dips)))
        return np.column_stack([self.top + places @ self.dips + burial, places])

    def model(self, **keys):
        ends = np.stack(np.meshgrid(*([0, SPACING * n] for n in self.shape[1:])), axis=-1)
        return distwri.Model(np.full(self.shape, SPEED), SPACING, surface=self.at(ends), **keys)

    def field(self, sources, receivers):
        depths = (sources - self.at(0 * self.dips)) @ self.normal
        images = sources - 2 * np.outer(depths, self.normal)
        return exact_field(sources, receivers, WAVENUMBER) - exact_field(
            images, receivers, WAVENUMBER
        )


def slope_of(field, points, axis):
    step = 1e-3 * np.eye(points.shape[1])[axis]
    return (field(points + step) - field(points - step)) / 2e-3


def velocity_in(field, receivers, axis, density=1.0):
    return slope_of(field, receivers, axis) / (2j * np.pi * HERTZ * density)


def recorded(model, sources, receivers, free_surface=False, **kinds):
    survey = distwri.Survey([HERTZ], sources, receivers, **kinds)
    physics = distwri.Physics(free_surface=free_surface)
    return distwri.simulate(distwri.Job(model, survey, physics)).data[0]


@pytest.mark.parametrize(("degrees", "top"), [(0, 25), (0, 28.7), (4, 1), (17, 22), (-30, 430)])
def test_a_tilted_surface_with_buried_hydrophones_and_geophones_on_it(degrees, top):
    slope, line = Slope(degrees, top), np.arange(303, 600, 13.0)
    sources = np.vstack([slope.at([154.0], burial) for burial in (12, 50)])
    for burial in (10, 45):
        buried = slope.at(line, burial)
        found, exact = recorded(slope.model(), sources, buried), slope.field(sources, buried)
        assert max(map(relative_error, found, exact)) < 0.05
    found = recorded(slope.model(density=2200), sources, slope.at(line), receiver="vertical")
    exact = velocity_in(lambda at: slope.field(sources, at), slope.at(line), 0, 2200)
    assert max(map(relative_error, found, exact)) < 0.1


def test_a_tilted_surface_in_three_dimensions():
    slope = Slope(20, 13, shape=(17, 14, 23))
    places = np.column_stack([np.linspace(40, 90, 9), np.linspace(120, 180, 9)])
    sources = slope.at([61.0, 44.0], 25)
    buried = slope.at(places, 20)
    assert (
        relative_error(recorded(slope.model(), sources, buried), slope.field(sources, buried))
        < 0.05
    )
    found = recorded(slope.model(), sources, slope.at(places), receiver="vertical")
    exact = velocity_in(lambda at: slope.field(sources, at), slope.at(places), 0)
    assert relative_error(found, exact) < 0.1


def test_a_source_on_the_ground_is_a_vertical_force():
    slope = Slope(12, 23)
    sources, receivers = slope.at([154.0]), slope.at(np.arange(303, 600, 13.0), 40)
    exact = slope_of(lambda at: slope.field(at, receivers), sources, 0)
    assert relative_error(recorded(slope.model(), sources, receivers), exact) < 0.05


@pytest.mark.parametrize(
    ("receiver", "source_type", "axis"),
    [("vertical", "force", 0), ("horizontal", "horizontal-force", 1)],
)
def test_geophones_and_forces_under_a_level_surface(receiver, source_type, axis):
    flat, model = Slope(0, 0), distwri.Model(np.full((31, 51), SPEED), SPACING)
    sources = np.array([[23.0, 54.0]])
    receivers = np.array([(z, x) for z in (3, 37, 250) for x in (203.0, 333.0, 470.0)])
    found = recorded(model, sources, receivers, True, receiver=receiver)
    exact = velocity_in(lambda at: flat.field(sources, at), receivers, axis)
    assert relative_error(found, exact) < 0.025
    found = recorded(model, sources, receivers, True, source_type=source_type)
    exact = slope_of(lambda at: flat.field(at, receivers), sources, axis)
    assert relative_error(found, exact) < 0.025


@pytest.mark.parametrize("across", [0, 1])
def test_stations_beside_a_density_jump(across):
    order, jump = np.s_[:, :: 1 - 2 * across], 205.0
    density = np.where(SPACING * np.indices((45, 45))[across] < jump, 1000, 2000)
    model = distwri.Model(np.full((45, 45), SPEED), SPACING, density=density)
    sources = np.array([(z, 63.0) for z in (195, 200, 204.9, 206, 214)])
    receivers = np.array([(z, x) for z in (30, 198, 204, 207, 350) for x in (250.0, 397.0)])
    reflection = np.where(sources[:, :1] < jump, 1 / 3, -1 / 3)
    direct = exact_field(sources, receivers, WAVENUMBER)
    mirrored = exact_field([2 * jump, 0] + [-1, 1] * sources, receivers, WAVENUMBER)
    same_side = (sources[:, :1] < jump) == (receivers[:, 0] < jump)
    exact = direct + reflection * np.where(same_side, mirrored, direct)
    found = simulated(model, sources[order], receivers[order], HERTZ)
    assert max(map(relative_error, found, exact)) < 0.02


def hilly_job(density=None, **kinds):
    z, x = SPACING * np.indices((18, 30))
    hills = np.column_stack([30 + 22 * np.sin(x[0] / 40), x[0]])
    model = distwri.Model(SPEED + 3 * z, SPACING, surface=hills, density=density)
    sources = hills[3::8] + np.array([14, 2])
    receivers = hills[1::3] + np.array([0 if kinds else 9, 0])
    job = distwri.Job(model, distwri.Survey([16.0], sources, receivers, **kinds))
    lens = 200 * np.exp(-((z - 90) ** 2 + (x - 150) ** 2) / 2000)
    survey = distwri.simulate(replace(job, model=replace(model, values=model.values + lens)))
    return with_settings(replace(job, survey=survey), method="penalty", iterations=3)


@pytest.mark.parametrize("receiver", ["pressure", "vertical"])
@pytest.mark.parametrize("source_type", ["explosion", "force"])
def test_node_gathers_give_the_same_traces_by_reciprocity(receiver, source_type):
    density = np.linspace(1500, 2600, 18)[:, None] * np.ones(30)
    job, kinds = hilly_job(), {"receiver": receiver, "source_type": source_type}
    model, shots, nodes = (
        replace(job.model, density=density),
        job.survey.sources,
        job.survey.receivers,
    )
    exchanged = recorded(model, nodes, shots, reciprocal=True, **kinds)
    assert relative_error(exchanged.T, recorded(model, shots, nodes, **kinds)) < 0.03


@pytest.mark.parametrize("density", [None, "gardner"])
def test_derivatives_under_hills_are_exact_and_the_air_takes_no_part(density, placement):
    job = hilly_job(density, receiver="vertical")
    problem = problem_of(job)
    matrix = problem.experiments[0].equation.matrix(problem.start.ravel())
    assert abs(matrix - matrix.T).max() < 1e-15 * abs(matrix).max()
    with distwri.Objective(job) as serial, distwri.Objective(job, **placement) as spread:
        start, steps = serial.start, [1e-3, 3e-4, 1e-4]
        change = start * np.random.default_rng(0).standard_normal(start.shape)
        gradient = serial.evaluate(start).gradient
        product = serial.hessian_product(start, change, full=True)
        orders = [
            taylor_order(
                lambda h: serial.evaluate(start + h * change).value,
                np.vdot(gradient, change),
                steps,
            ),
            taylor_order(lambda h: serial.evaluate(start + h * change).gradient, product, steps),
        ]
        assert orders == pytest.approx([2, 2], abs=0.05)
        assert relative_error(spread.evaluate(start).gradient, gradient) < 1e-8
    assert not gradient[job.model.air].any()


def test_a_run_ignores_the_air_and_its_store_keeps_the_ground_and_the_instruments(tmp_path):
    job = hilly_job(receiver="vertical")
    air = job.model.air
    with_air = replace(job, model=replace(job.model, values=np.where(air, 340.0, job.model.values)))
    plain, run = (distwri.invert(each, tmp_path / n) for n, each in (("a", job), ("b", with_air)))
    np.testing.assert_array_equal(run.velocity[~air], plain.velocity[~air])
    assert (run.velocity[air] == 340).all()
    assert run.history["objective"][-1] < run.history["objective"][0] / 2
    np.testing.assert_array_equal(run.job.model.surface, job.model.surface)
    assert run.job.survey.receiver == "vertical"


def lifted(job, metres):
    return replace(job, survey=replace(job.survey, receivers=job.survey.receivers - [metres, 0]))


def with_air_as_density(job):
    return replace(
        job, model=replace(job.model, surface=None, density=np.where(job.model.air, 1.2, 2e3))
    )


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda job: lifted(job, 9), 'pressure is zero.*receiver = "vertical"'),
        (lambda job: lifted(job, 16), "receivers lie in the air.* 7 m above the surface"),
        (with_air_as_density, "give the ground's shape as `surface`"),
        (lambda job: replace(job, physics=distwri.Physics(scheme="five-point")), "compact"),
        (lambda job: replace(job, survey=replace(job.survey, receiver="crossline")), "along y"),
        (
            lambda job: replace(job, model=replace(job.model, surface=None, origin=[99, 0])),
            "`origin`.*`surface`",
        ),
    ],
)
def test_what_cannot_be_modelled_is_refused(spoil, cause):
    with pytest.raises(distwri.InputError, match=cause):
        distwri.check(spoil(hilly_job()))
