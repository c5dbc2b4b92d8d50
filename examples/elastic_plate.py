"""Your own vector equation with two parameters, in SI units: a vibrating plate, with scikit-fem.

    python examples/elastic_plate.py

The displacement u obeys −∇·σ(u) − ω²ρ u = f in plane stress, with a little damping. Each triangle
has its own Young's modulus, near 3·10¹⁰ Pa, and its own density, near 2,400 kg/m³.
"""

import argparse
from pathlib import Path

import numpy as np
import skfem
from matplotlib.figure import Figure
from scipy import sparse
from skfem.helpers import ddot, dot, sym_grad, trace

import distwri

POISSON, DAMPING = 0.2, 0.05
YOUNG, DENSITY = 3e10, 2400.0  # of sound concrete
FREQUENCIES = 2000.0, 3500.0, 5000.0  # Hz


@skfem.BilinearForm
def stiffness(u, v, _):
    """For a modulus of 1 Pa."""
    strain, other = sym_grad(u), sym_grad(v)
    shear = (1 - POISSON) * ddot(strain, other)
    return (shear + POISSON * trace(strain) * trace(other)) / (1 - POISSON**2)


@skfem.BilinearForm
def mass(u, v, _):
    return dot(u, v)


class Plate:
    """A(m) = Σ (1 − iη) E[t] K[t] − ω² ρ[t] M[t], over the triangles t. It is linear in m."""

    def __init__(self, basis, frequency):
        factors = {stiffness: 1 - 1j * DAMPING, mass: -((2 * np.pi * frequency) ** 2)}
        values, places = [], []
        for layer, (form, factor) in enumerate(factors.items()):
            elements = form.elemental(basis)
            triangles = np.resize(np.arange(basis.nelems), len(elements.data))
            values.append(factor * elements.data)
            places.append([*elements.indices, layer * basis.nelems + triangles])
        shape = (int(basis.N), int(basis.N), 2 * basis.nelems)
        self.tensor = sparse.coo_array((np.hstack(values), tuple(np.hstack(places))), shape)

    def matrix(self, model):
        rows, columns, parameters = self.tensor.coords
        return sparse.csr_array((self.tensor.data * model[parameters], (rows, columns)))

    def derivative(self, model):
        return self.tensor


def set_up(cells):
    """Return a mesh of one square metre, the truth, and experiments between 32 transducers."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    places = 0.5 + 0.45 * np.array([np.cos(angles), np.sin(angles)])
    probes = sparse.csr_array(basis.probes(places))  # both components of each
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    cracked = np.exp(-((x - 0.35) ** 2 + (y - 0.6) ** 2) / 0.015)
    heavy = np.exp(-((x - 0.65) ** 2 + (y - 0.4) ** 2) / 0.015)
    truth = np.array([YOUNG * (1 - 0.3 * cracked), DENSITY * (1 + 0.2 * heavy)])
    forces = 1000.0 * probes[::3].T  # N/m
    sets = [distwri.Experiments(Plate(basis, f), forces, probes, frequency=f) for f in FREQUENCIES]
    return mesh, truth, sets


def problem_for(mesh, experiments, iterations):
    """Each parameter has its own unit, bounds and regulariser."""
    left, right = mesh.f2t[:, mesh.f2t[1] >= 0]
    triangles = sparse.eye_array(mesh.nelements, format="csr")
    # A jump as large as the parameter itself costs this share of the data's energy.
    weight = 1e-4 * sum(np.linalg.norm(each.data) ** 2 for each in experiments) / len(left)
    jumps = np.sqrt(weight) * (triangles[left] - triangles[right])
    return distwri.Problem(
        start=np.outer([YOUNG, DENSITY], np.ones(mesh.nelements)),
        experiments=experiments,
        inversion=distwri.Inversion(method="penalty", penalty=1, iterations=iterations),
        parameters=[
            distwri.Parameter("young", "Pa", bounds=(1e10, 5e10), regulariser=jumps / YOUNG),
            distwri.Parameter("density", "kg/m3", bounds=(1800, 3200), regulariser=jumps / DENSITY),
        ],
    )


def draw(mesh, truth, found, wavefield):
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(2, 3)
    for row, (name, result), true in zip(panels, found.items(), truth, strict=True):
        for axes, title, values in zip(row, ("true", "recovered"), (true, result), strict=False):
            image = axes.tripcolor(*mesh.p, mesh.t.T, values, vmin=true.min(), vmax=true.max())
            axes.set(title=f"{title} {name}", aspect=1)
        figure.colorbar(image, ax=row[:2], label={"young": "Pa", "density": "kg/m³"}[name])
    for axes, name, values in zip(panels[:, 2], "xy", wavefield.reshape(-1, 2).T.real, strict=True):
        reach = np.quantile(abs(values), 0.99)
        image = axes.tripcolor(*mesh.p, mesh.t.T, values, cmap="RdBu_r", vmin=-reach, vmax=reach)
        axes.set(title=f"reconstructed motion along {name}", aspect=1)
        figure.colorbar(image, ax=axes, label="m")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("elastic-plate-run"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--cells", type=int, default=40, help="along each side")
    parser.add_argument("--iterations", type=int, default=60)
    options = parser.parse_args()

    mesh, truth, sets = set_up(options.cells)
    recorded = [distwri.simulate_experiments(each, truth) for each in sets]
    problem = problem_for(mesh, recorded, options.iterations)
    print(distwri.check(problem))
    found = distwri.invert(problem, options.out / "run.zarr", workers=options.workers).values
    for (name, result), start, true in zip(found.items(), problem.start, truth, strict=True):
        print(f"{name} error: {np.linalg.norm(result - true) / np.linalg.norm(start - true):.3f}")

    with distwri.Objective(problem) as objective:
        wavefields = objective.wavefields(list(found.values()))
    draw(mesh, truth, found, wavefields[-1][0]).savefig(options.out / "elastic_plate.png")


if __name__ == "__main__":
    main()
