"""The images of a run's start and result, as its store keeps them for the report."""

from dataclasses import asdict

import numpy as np

from distwri.imaging.image import Image
from distwri.physics.spacing import spread_over
from distwri.store.additions import Addition
from distwri.store.layout import GATHERS, IMAGES

_SHOWN_GATHERS = 9


def additions_of(start: Image, result: Image) -> list[Addition]:
    """The gathers are a few along x, through the middle of a cube."""
    grid, both = result.grid, (start, result)
    columns = spread_over(grid.shape[-1], _SHOWN_GATHERS + 2)[1:-1]
    gathers = np.array([each.gathers for each in both], "f4")[..., columns]
    if len(grid.shape) == 3:
        gathers = gathers[:, :, :, grid.shape[1] // 2]
    notes = {
        "offsets": np.asarray(result.offsets).tolist(),
        "x": grid.coordinates()["x"][columns].tolist(),
        "band": list(result.band),
        "flatness": [asdict(each.flatness) for each in both if each.flatness],
    }
    images = (
        Addition(name, each.values.astype("f4"), {"units": ""})
        for name, each in zip(IMAGES, both, strict=True)
    )
    return [*images, Addition(GATHERS, gathers, notes, on_the_grid=False)]
