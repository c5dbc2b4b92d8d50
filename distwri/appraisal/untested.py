"""What a grade rests on that no data of this kind can test."""

from collections.abc import Iterator

from distwri.inversion.dataset import Dataset
from distwri.media.waves import Waves

_SMALLEST_IN_ROCK = 0.05  # m, of a cell


def untested(dataset: Dataset) -> Iterator[str]:
    medium, model = dataset.medium, dataset.job.model
    if not isinstance(medium, Waves):
        return
    if medium.on_surface:
        is_rock = min(medium.grid.spacing) >= _SMALLEST_IN_ROCK
        yield (
            "Its speeds and depths rest on isotropy, which data from the surface hardly tests. In "
            f"a medium that is faster sideways{', such as shale' * is_rock}, they come out too "
            f"high and too deep{'; only a well can show that' * is_rock}."
        )
    taken = [] if medium.on_surface else ["that the speed is the same in every direction"]
    if len(medium.grid.shape) == 2:
        taken.append("that nothing changes out of the plane")
    if (~model.free & ~model.air).any():  # such as the sea, whose known speed tests the scale
        taken.append("that the fixed nodes are right")
    else:
        taken.append("that the recorder's clock and the scale of the positions are right")
    yield f"It takes on trust {', and '.join(taken)}."
