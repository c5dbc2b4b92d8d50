"""Your own equation: find a conductivity on an unstructured mesh, with scikit-fem.

    python examples/finite_elements.py

The equation is −∇·(exp(m)∇u) + b·∇u + u = q on a disc. It is real, unsymmetric through the flow b,
and not linear in m, which has one value for each triangle.
"""

import argparse
from pathlib import Path

import numpy as np
import skfem
from matplotlib.figure import Figure
from scipy import sparse
from skfem.helpers import dot, grad

import distwri


@skfem.BilinearForm
def conduction(u, v, _):
    return dot(grad(u), grad(v))


@skfem.BilinearForm
def flow_and_decay(u, v, _):
    return (0.5 * grad(u)[0] + u) * v


class Transport:
    """A(m) = Σ exp(m[t]) K[t] + C, over the triangles t with element matrices K[t]."""

    def __init__(self, basis):
        elements = conduction.elemental(basis)
        triangles = np.resize(np.arange(basis.nelems), len(elements.data))
        self.values, self.places = elements.data, (*elements.indices, triangles)
        self.shape = (int(basis.N), int(basis.N), basis.nelems)
        self.rest = sparse.csr_array(flow_and_decay.assemble(basis))

    def matrix(self, model):
        rows, columns, triangles = self.places
        return (
            sparse.csr_array((self.values * np.exp(model)[triangles], (rows, columns))) + self.rest
        )

    def derivative(self, model):
        """∂A[i, j]/∂m[t]."""
        return sparse.coo_array(
            (self.values * np.exp(model)[self.places[2]], self.places), self.shape
        )


def set_up(refinements):
    """Return the mesh, the true model, and experiments between 24 electrodes near the rim."""
    mesh = skfem.MeshTri.init_circle(refinements)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    electrodes = sparse.csr_array(basis.probes(0.9 * np.array([np.cos(angles), np.sin(angles)])))
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    truth = np.exp(-((x - 0.35) ** 2 + (y - 0.2) ** 2) / 0.08) - np.exp(
        -((x + 0.35) ** 2 + (y + 0.2) ** 2) / 0.08
    )
    return mesh, truth, distwri.Experiments(Transport(basis), electrodes[::2].T, electrodes[1::2])


def jumps(mesh):
    """Differences between neighbouring triangles, for the regulariser."""
    left, right = mesh.f2t[:, mesh.f2t[1] >= 0]
    triangles = sparse.eye_array(mesh.nelements, format="csr")
    return triangles[left] - triangles[right]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("finite-element-run"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--iterations", type=int, default=15)
    options = parser.parse_args()

    mesh, truth, experiments = set_up(4)
    print("derivative errors:", distwri.check_derivatives(experiments.equation, truth))
    recorded = distwri.simulate_experiments(experiments, truth)
    settings = distwri.Inversion(
        method="penalty",
        optimizer="gauss-newton",
        penalty=1,
        smoothing=1e-8,
        iterations=options.iterations,
    )
    problem = distwri.Problem(np.zeros_like(truth), [recorded], settings, differences=jumps(mesh))
    model = distwri.invert(problem, options.out / "run.zarr", workers=options.workers).model
    print(f"error: {np.linalg.norm(model - truth) / np.linalg.norm(truth):.3f}")

    figure = Figure(figsize=(9, 4), layout="constrained")
    for axes, title, values in zip(
        figure.subplots(1, 2), ("truth", "recovered"), (truth, model), strict=True
    ):
        image = axes.tripcolor(*mesh.p, mesh.t.T, values, cmap="RdBu_r", vmin=-1, vmax=1)
        axes.set(title=title, aspect=1)
    figure.colorbar(image, ax=figure.axes, label="log conductivity")
    figure.savefig(options.out / "finite_elements.png")


if __name__ == "__main__":
    main()
