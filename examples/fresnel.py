"""Image a dielectric target from microwaves measured at the Institut Fresnel.

    python examples/fresnel.py dielTM_dec8f.txt
    python examples/fresnel.py FoamDielExtTM.exp

The data is from Belkebir and Saillard (Inverse Problems 17, 2001) and from Geffrin, Sabouroux and
Eyraud (Inverse Problems 21, 2005). The field obeys the 2-D Helmholtz equation at the speed c/√ε.
The antennas are not point sources, so the record without the target calibrates them.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import distwri

LIGHT = 299_792_458.0  # m/s
RINGS = {
    36: (0.72, 0.76, 5),
    8: (1.67, 1.67, 1),
}  # by sources: both radii in m, receivers' step in °
GIGAHERTZ = (2, 4, 6, 8)
SPACING, QUICK_SPACING = 0.005, 0.008  # m
HALF_WIDTH = 0.08  # m, of the square in which the target is sought


def read_survey(path):
    """A row holds source, receiver, GHz, and the total and empty fields for exp(+iωt)."""
    rows = np.loadtxt(path)
    count = int(rows[:, 0].max())
    source_radius, receiver_radius, step = RINGS[count]
    rows = rows[np.isin(rows[:, 2], GIGAHERTZ)]
    fields = np.full((2, len(GIGAHERTZ), count, 360 // step), np.nan, complex)
    place = np.searchsorted(GIGAHERTZ, rows[:, 2]), *(rows[:, :2].T.astype(int) - 1)
    fields[:, *place] = (rows[:, [3, 5]] - 1j * rows[:, [4, 6]]).T

    def ring(radius, stations):  # our (z, x) is the laboratory's (y, x)
        angles = 2 * np.pi * np.arange(stations) / stations
        return radius * np.column_stack([np.sin(angles), np.cos(angles)])

    sources, receivers = ring(source_radius, count), ring(receiver_radius, 360 // step)
    return distwri.Survey(
        np.multiply(GIGAHERTZ, 1e9), sources, receivers, fields[0], empty=fields[1]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, default=Path("fresnel-runs"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="stop at 4 GHz, on a coarser grid")
    options = parser.parse_args()
    if not options.file.is_file():
        parser.error(f"{options.file}: no such file")

    survey, spacing, folder = read_survey(options.file), SPACING, options.out
    if options.quick:
        survey, spacing = survey.at_frequencies(survey.frequencies[:2]), QUICK_SPACING
        folder /= "quick"
    half = int(np.ceil(np.abs(survey.receivers).max() / spacing))
    nodes = spacing * np.arange(-half, half + 1)
    inside = np.abs(nodes) <= HALF_WIDTH + 1e-9
    air = distwri.Model(
        np.full((len(nodes),) * 2, LIGHT),
        spacing,
        origin=(nodes[0], nodes[0]),
        bounds=(LIGHT / np.sqrt(6), LIGHT),
        mask=np.outer(inside, inside),
    )
    stages = survey.frequencies.reshape(-1, 2)  # in pairs, one for each worker
    settings = distwri.Inversion(method="reduced", stages=stages, iterations=10)
    store = folder / f"{options.file.stem}.zarr"
    run = distwri.invert(
        distwri.Job(air, survey, inversion=settings), store, workers=options.workers
    )

    permittivity, edge = (
        (LIGHT / run.velocity[np.ix_(inside, inside)]) ** 2,
        1e3 * (HALF_WIDTH + spacing / 2),
    )
    figure = Figure(figsize=(5.6, 4.6), layout="constrained")
    axes = figure.add_subplot(title=options.file.name, xlabel="x (mm)", ylabel="y (mm)")
    image = axes.imshow(permittivity, "magma", origin="lower", extent=(-edge, edge, -edge, edge))
    figure.colorbar(image, label="relative permittivity")
    figure.savefig(store.with_suffix(".png"))
    print(store.with_suffix(".png"))


if __name__ == "__main__":
    main()
