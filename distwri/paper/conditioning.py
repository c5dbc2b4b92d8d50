"""How the penalty changes the spectrum of the normal equations."""

import numpy as np
from matplotlib.figure import Figure

from distwri.arrays import Array, Reals
from distwri.physics.grid import Grid
from distwri.report.page import Heading, Part, Picture, Table

PENALTIES = (0.1, 1.0, 10.0)
PRINTED = {  # κ(AᴴA + PᵀP/λ) / κ(AᴴA), by operator and receivers; ±1 in the last digit
    ("diffusion", 1): ("0.983", "0.984", "0.989"),
    ("diffusion", 10): ("0.0968", "0.507", "0.911"),
    ("diffusion", 20): ("0.0919", "0.501", "0.909"),
    ("Helmholtz", 1): ("0.180", "0.544", "0.917"),
    ("Helmholtz", 10): ("0.103", "0.506", "0.910"),
    ("Helmholtz", 20): ("0.0910", "0.500", "0.909"),
}
_NODES, _OMEGA = 51, 10 * np.pi


def eigenvalues(operator: str, receivers: int, penalty: float) -> Reals:
    """Those of AᴴA + PᵀP/λ in rising order, as squared singular values, which are more accurate."""
    matrix, (first, last) = _operator(operator)
    places = np.linspace(last, first, receivers)
    sampling = np.eye(_NODES)[np.floor(places + 0.5).astype(int)]
    scale = np.linalg.norm(sampling @ np.linalg.inv(matrix), 2) ** 2
    stacked = np.vstack([matrix, sampling / np.sqrt(penalty * scale)])
    return np.linalg.svd(stacked, compute_uv=False)[::-1] ** 2


def condition_ratio(operator: str, receivers: int, penalty: float) -> float:
    with_penalty, without = (eigenvalues(operator, receivers, each) for each in (penalty, np.inf))
    return with_penalty[-1] / with_penalty[0] * without[0] / without[-1]


def last_digits_apart(ours: float, printed: str) -> int:
    unit = 10.0 ** -len(printed.split(".")[1])
    return abs(round(ours / unit) - round(float(printed) / unit))


def section() -> list[Part]:
    rows, differing = [], 0
    for (operator, receivers), printed in PRINTED.items():
        pairs = [
            (condition_ratio(operator, receivers, p), text)
            for p, text in zip(PENALTIES, printed, strict=True)
        ]
        differing += sum(last_digits_apart(*pair) > 1 for pair in pairs)
        rows.append([operator, receivers, *(f"{ours:#.3g} ({text})" for ours, text in pairs)])

    figure = Figure(figsize=(10, 5.5), layout="constrained")
    for axes, (operator, receivers) in zip(figure.subplots(2, 3).flat, PRINTED, strict=True):
        for penalty in (*PENALTIES, np.inf):
            label = "AᴴA" if np.isinf(penalty) else f"λ/μ = {penalty:g}"
            axes.semilogy(
                range(1, 13), eigenvalues(operator, receivers, penalty)[:12], ".-", label=label
            )
        axes.set(title=f"{operator}, L = {receivers}", xlabel="the smallest eigenvalues")
    figure.axes[0].legend()
    return [
        Heading("Condition numbers and eigenvalues"),
        "κ(AᴴA + PᵀP/λ) / κ(AᴴA) on 51 nodes with L receivers. In brackets are reference values, "
        "which are the printed ones give or take one in the last digit. "
        f"Ours differ from them by more than that in {differing} of {3 * len(rows)} places.",
        Table(["Operator", "L", *(f"λ̃ = {penalty:g}" for penalty in PENALTIES)], rows),
        Picture.of("eigenvalues", figure),
    ]


def _operator(name: str) -> tuple[Array, tuple[int, int]]:
    """The matrix, and the first and last node that may hold a receiver."""
    mass = np.diag([0.5, *np.ones(_NODES - 2), 0.5])
    differences = Grid([_NODES], 1 / 49 if name == "diffusion" else 1 / 50).differences().toarray()
    if name == "diffusion":
        return 1j * _OMEGA * mass + differences.T @ differences, (0, _NODES - 1)
    return _OMEGA**2 * mass - differences.T @ differences, (1, _NODES - 2)
