"""Time one elastic gradient by Deepwave on a trial's own stations and truth, on one thread.

    pip install deepwave scipy segyio
    python benchmarks/deepwave_gradient.py DATA/trials/soil --top 44

The gradient is that of Vp and Vs, for the vertical geophones. Deepwave gets each saving that keeps
it right: single precision, no more ground than the job has, the coarsest grid on which the
Rayleigh speed is within 1%, the longest time step that it allows, and wavefields that are stored
only as often as the gradient needs them. It models no loss. distwri itself is not used.
"""

import argparse
import resource
import time
import tomllib
from pathlib import Path

import deepwave
import numpy as np
import segyio
import torch
from elastic_recording import ABSORBING_SHIFT, COURANT, RAYLEIGH_OPTIONS, speed_bound, tensor
from scipy.ndimage import map_coordinates

RAYLEIGH_OVER_SHEAR, DENSITY, VERTICAL, AIR_ROWS = 0.92, 1800.0, 12, 3


def read_shots(path):
    """Each shot's x with its vertical geophones' x, and the seconds recorded after the blow."""
    with segyio.open(path, ignore_geometry=True) as file:
        words = segyio.su.fldr, segyio.su.trid, segyio.su.sx, segyio.su.gx
        shot, sensor, source, receiver = (file.attributes(word)[:] for word in words)
        scalar, duration = file.header[0][segyio.su.scalco], file.samples[-1] / 1000
    unit, vertical = abs(scalar or 1.0) ** float(np.sign(scalar)), sensor == VERTICAL
    gathers = [vertical & (shot == number) for number in np.unique(shot[vertical])]
    return [(unit * source[rows][:1], unit * receiver[rows]) for rows in gathers], duration


def regridded(folder, truth, cell):
    """Vp and Vs in cells of this size; each column's top row of ground; and the first one's x."""
    model = tomllib.loads((folder / "job.toml").read_text())["model"]
    origin, spacing = np.array(model["origin"]), model["spacing"]
    height, width = spacing * (np.array(model["shape"]) - 1)
    z, x = np.arange(-AIR_ROWS * cell, height, cell), np.arange(0, width, cell)
    places = np.meshgrid(z / spacing, x / spacing, indexing="ij")
    names = "velocity", "shear_velocity"
    speeds = [map_coordinates(truth[name], places, order=1, mode="nearest") for name in names]
    points = np.loadtxt(folder / model["surface"], delimiter=",", skiprows=1)
    surface = np.interp(origin[1] + x, *points.T) - origin[0]
    return speeds, np.rint((surface - z[0]) / cell).astype(int), origin[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trial", type=Path)
    parser.add_argument("--top", type=float, required=True, help="the highest frequency, in Hz")
    parser.add_argument("--cells", type=float, default=10, help="in the shortest wavelength")
    parser.add_argument("--shots", type=int, help="time only the first few")
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # the faint field ahead of a wavefront is otherwise slow

    truth = np.load(options.trial / "truth.npz")
    shots, duration = read_shots(options.trial / "records.sgy")
    if not shots:
        parser.error("the trial has no vertical geophones")
    cell = RAYLEIGH_OVER_SHEAR * float(truth["shear_velocity"].min()) / options.top / options.cells
    speeds, top, left = regridded(options.trial, truth, cell)
    ground = tensor(np.arange(len(speeds[0]))[:, None] >= top)
    fastest = 1.001 * speed_bound(*speeds, np.array(DENSITY))  # with room for rounding
    step = 0.999 * COURANT * cell / (np.sqrt(2) * fastest)
    stride = int(1 / (2 * options.top * step))  # the Nyquist rate of the wavefields
    steps, peak = stride * int(np.ceil(duration / step / stride)), options.top / 2.5
    force = deepwave.wavelets.ricker(peak, steps, step, 1.5 / peak)[None, None]
    velocity, shear = (tensor(values).requires_grad_() for values in speeds)

    def nodes(places):
        columns = np.rint((places - left) / cell).astype(int)
        return torch.tensor(np.column_stack([top[columns], columns]))[None]

    timed, began = shots[: options.shots], time.perf_counter()
    for source, receivers in timed:
        result = deepwave.elastic(
            *deepwave.vpvsrho_to_lambmubuoyancy(
                ground * velocity, ground * shear, ground * DENSITY
            ),
            cell,
            step,
            sources={"y": (1e9 * force, nodes(source))},  # keeps the gradient within range
            receivers={"y": nodes(receivers)},
            max_vel=fastest,
            pml_freq=ABSORBING_SHIFT * options.top,
            model_gradient_sampling_interval=stride,
            **RAYLEIGH_OPTIONS | {"pml_width": [0, 20, 20, 20]},
        )
        result.receiver_amplitudes_y.square().sum().backward()  # any residual costs the same
    seconds = time.perf_counter() - began
    assert all(each.grad.isfinite().all() and each.grad.any() for each in (velocity, shear))

    memory = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{tuple(ground.shape)} cells of {cell:.3f} m, and {steps} steps over {duration:.2f} s")
    print(f"{len(timed)} of {len(shots)} shots in {seconds:.1f} s and {memory / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
