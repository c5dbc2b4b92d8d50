from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.media.medium import medium_of
from distwri.physics.elements.mesh import Ground
from distwri.physics.grid import Grid, nodes_of
from distwri.physics.surface import Surface

ELASTIC = distwri.Physics(equation="elastic")
LAND = distwri.Model(np.full((12, 30), 600.0), 1.0, bounds=(200, 2000))
LINE = distwri.Survey([20], [[0, 5]], [[0, 20]], receiver="vertical")
SEA = np.where(np.arange(12)[:, None] < 4, 1500.0, 1900.0) * np.ones(30)
CUBE = distwri.Model(np.full((5, 5, 5), 600.0), 1.0), distwri.Survey([20], [[0] * 3], [[0, 3, 3]])


@pytest.mark.parametrize(
    ("model", "survey", "words"),
    [
        (*CUBE, "2-D only"),
        (replace(LAND, values=SEA), LINE, "water over rock"),
        (LAND, replace(LINE, receiver="pressure"), "cannot solve for water"),
        (LAND, replace(LINE, source_type="crossline-force"), "a wave of its own"),
        (replace(LAND, fixed_above=2), LINE, "need a `shear` velocity"),
    ],
)
def test_what_it_cannot_solve_is_refused(model, survey, words):
    with pytest.raises(distwri.InputError, match=words):
        distwri.simulate(distwri.Job(model, survey, ELASTIC), workers=0)


def test_any_model_has_a_physical_ratio_within_its_bounds():
    medium = medium_of(distwri.Job(LAND, LINE, ELASTIC))
    ends = np.array([each.bounds for each in medium.parameters])
    share = np.random.default_rng(0).integers(0, 2, (2, LAND.values.size))
    found = medium.values_of(np.take_along_axis(ends, share, axis=1).ravel())
    assert (found["velocity"] >= 2**0.5 * found["shear"]).all()
    assert found["velocity"].max() == pytest.approx(2000)


def test_a_mesh_is_made_for_the_model_at_hand():
    medium = medium_of(distwri.Job(LAND, LINE, ELASTIC))
    slow = medium.around(medium.model_of({"shear": np.full((12, 30), 120.0)}))
    sizes = [
        len(each.equations([30], 0.0, 8)[0].mesh.across.inner_edges) for each in (medium, slow)
    ]
    assert sizes == [9, 16]


def test_layers_that_follow_a_slope_have_no_sideways_jumps_and_lie_level_in_its_view():
    grid, surface = Grid((12, 20), 1.0), Surface(np.array([[0.0, 0], [5.7, 19]]))
    ground, depths = Ground(grid, surface), surface.burial(nodes_of(grid))
    sideways = (ground.jumps() @ depths.ravel())[11 * 20 :].reshape(12, 19)
    np.testing.assert_allclose(sideways[:-1], 0, atol=1e-9)
    seen = (ground.flattening().T @ np.arange(12.0).repeat(20)).reshape(12, 20)
    np.testing.assert_allclose(seen[depths > 0.01], depths[depths > 0.01], atol=1e-3)
