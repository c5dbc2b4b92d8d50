"""Write a run's model for other programs."""

from distwri.errors import InputError
from distwri.formats.files import PathLike, replacing, require_writable
from distwri.formats.registry import model_writer
from distwri.store.run import UNCERTAINTIES, grid_of, models_of, open_run


def export(
    location: PathLike,
    out: PathLike,
    *,
    iteration: int | None = None,
    overwrite: bool = False,
    variable: str | None = None,
) -> None:
    """Write a run's latest model, or that of one iteration, as .npy, .sgy or .segy.

    `variable` may name its "shear_velocity", "quality", "density", "uncertainty" or
    "shear_uncertainty" instead.
    """
    run, write = open_run(location), model_writer(out)
    require_writable(out, overwrite)
    row = run.rows - 1 if iteration is None else iteration
    if not 0 <= row < run.rows:
        raise InputError(
            f"{run.location} holds {run.rows} models, counted from 0, so not number {row}"
        )
    if variable in UNCERTAINTIES and iteration is not None:
        raise InputError("the uncertainty is that of the result, so it takes no `iteration`")
    model = models_of(run, variable)[-1 if iteration is None else row]
    label = f"{model.name} in {model.attrs['units']}".removesuffix(" in ")
    with replacing(out) as scratch:
        write(scratch, model.values, grid_of(run), label)
