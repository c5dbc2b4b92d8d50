"""The fast marching of `marching.py`, in transversely isotropic rock.

In T = r τ, r is now the time through uniform rock with the source's anisotropy and a speed of 1
along its axis. Over one step from an earlier neighbour, T rises by g = α τ − β. The rises from
two or three neighbours give its gradient, and τ puts that on the node's slowness curve.

Under a vertical axis the neighbours lie along the grid's axes, as without anisotropy. Under a
tilted one a ray may come from between two of those that are not both earlier. So the diagonal
neighbours count too, and a node takes the earliest ray through its eight triangles.
"""

from typing import NamedTuple

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.compiled import inlined_kernel, lean_kernel
from distwri.traveltime.marching import FAR, NEAR, UNSEEN, Marching, rise, sink, solve
from distwri.traveltime.slowness_curve import ray_slowness, squared_axial_slowness

MOST_ITERATIONS = 30
TOLERANCE = 1e-10  # on the squared slowness, before Newton's last step
SHARP = 0.02  # the second difference of log slowness, with that of ε, which marks a contrast
NO_NEARER = 1 - 1e-9  # of a node's r, for a neighbour that is level with it


class Neighbours(NamedTuple):
    """The steps that lead to a node: along each of some lines, and then back along each."""

    hops: Array  # in flat indices
    vectors: Reals  # (steps, axes), in metres
    present: Array  # for each node, a bit for each step that starts inside the box


class Rock(NamedTuple):
    """Flat. The cosine and sine are those of the tilt, and empty without one."""

    slowness: Reals  # along the axis
    epsilon: Reals
    delta: Reals
    cosine: Reals
    sine: Reals


def neighbours_in(shape: tuple[int, ...], spacing: tuple[float, ...], tilted: bool) -> Neighbours:
    """With diagonals, the steps go round the node in order."""
    lines = np.array([(1, 0), (1, 1), (0, 1), (-1, 1)]) if tilted else np.eye(len(shape), dtype=int)
    moves, present = np.vstack([lines, -lines]), np.zeros(shape, np.uint8)
    for bit, move in enumerate(moves.tolist()):
        ends = zip(move, shape, strict=True)
        present[tuple(slice(max(step, 0), nodes + min(step, 0)) for step, nodes in ends)] |= (
            1 << bit
        )
    return Neighbours(moves @ present.strides, moves * spacing, present.ravel())


def march_anisotropic(
    rock: Rock,
    neighbours: Neighbours,
    distances: Reals,
    gradients: Reals,
    seeds: Array,
    wanted: Flags,
) -> tuple[Reals, Array, Array, Reals]:
    """As `march`, with a step and a pull for each line. `distances` and `gradients` are of r."""
    state = Marching.seeded(rock.slowness, len(neighbours.hops) // 2, seeds, distances[seeds])
    counts = len(seeds), int(np.count_nonzero(wanted))
    return state.result(_march(state, rock, neighbours, distances, gradients, wanted, *counts))


@lean_kernel
def _march(
    state: Marching,
    rock: Rock,
    neighbours: Neighbours,
    distances: Reals,
    gradients: Reals,
    wanted: Flags,
    seeds: int,
    missing: int,
) -> int:
    apparent, final, order, steps, terms, heap, keys, places = state
    slowness, epsilon, delta, cosine, sine = rock
    hops, vectors, present = neighbours
    axes, lines, queued, settled = vectors.shape[1], len(hops) // 2, 0, 0

    def time_before(node: int, side: int) -> float:
        return final[node - hops[side]] if present[node] >> side & 1 else np.inf

    def is_smooth(node: int, first: int, second: int) -> bool:
        """Over a contrast, second order errs both ways, and the earliest of many rays drifts."""
        bend = abs(slowness[node] - 2 * slowness[first] + slowness[second]) / slowness[first]
        return bend + abs(epsilon[node] - 2 * epsilon[first] + epsilon[second]) < SHARP

    def stencil(node: int, side: int) -> tuple[float, float, int]:
        """α, β and the order of the difference over one step."""
        alpha, beta, nodes = 0.0, 0.0, 0
        if present[node] >> side & 1:
            first, distance, slope = node - hops[side], distances[node], 0.0
            for axis in range(axes):
                slope += gradients[node, axis] * vectors[side, axis]
            if final[first] < np.inf:
                near, weight, nodes, second = apparent[first], 1.0, 1, first - hops[side]
                earlier = time_before(first, side) <= final[first] and apparent[second] < 2 * near
                if earlier and (lines == axes or is_smooth(node, first, second)):
                    near, weight, nodes = NEAR * near + FAR * apparent[second], NEAR + FAR, 2
                alpha, beta = distance * weight + slope, distance * near
            if not alpha > 0:
                # Level with the source, T rises although the neighbour is no earlier.
                level = slope > 0 and distances[first] > NO_NEARER * distance
                alpha, beta, nodes = slope if level else 0.0, 0.0, 0
        return alpha, beta, nodes

    def link(node: int, side: int, nodes: int, pull: float) -> None:
        line = side if side < lines else side - lines
        steps[node, line] = nodes if side < lines else -nodes
        terms[node, line] = distances[node] * pull * (0.0, 1 / (NEAR + FAR), 1.0)[nodes]

    def upwind(node: int, axis: int) -> tuple[float, float, int, int, float]:
        """The stencil for each metre, on the axis's earlier side; that side, and 1 / spacing."""
        before, after = time_before(node, axis), time_before(node, axis + lines)
        forwards = before < after or (before == after and gradients[node, axis] > 0)
        side, density = axis if forwards else axis + lines, 1 / vectors[axis, axis]
        alpha, beta, nodes = stencil(node, side)
        return alpha * density, beta * density, nodes, side, density

    def update_along_axes(node: int) -> None:
        a0, b0, nodes0, side0, density0 = upwind(node, 0)
        a1, b1, nodes1, side1, density1 = upwind(node, 1)
        a2, b2, nodes2, side2, density2 = upwind(node, 2) if axes == 3 else (0.0, 0.0, 0, 0, 0.0)
        value, pull0, pull1, pull2, own = _solve_upright(
            a0, a1, a2, b0, b1, b2, slowness[node], epsilon[node], delta[node]
        )
        if value < apparent[node]:
            apparent[node], terms[node, lines] = value, own
            link(node, side0, nodes0, pull0 * density0)
            link(node, side1, nodes1, pull1 * density1)
            if axes == 3:
                link(node, side2, nodes2, pull2 * density2)

    def turned(node: int, side: int) -> tuple[float, float]:
        """A step, across the node's axis of symmetry and along it."""
        z, x = vectors[side, 0], vectors[side, 1]
        return x * cosine[node] - z * sine[node], z * cosine[node] + x * sine[node]

    def replace_time(node: int, value: float, own: float) -> None:
        apparent[node], terms[node, lines] = value, own
        for line in range(lines):
            steps[node, line], terms[node, line] = 0, 0.0

    def update_in_triangles(node: int, side: int) -> None:
        """By the ray along one step, and by those between it and the steps beside it."""
        a0, b0, nodes0 = stencil(node, side)
        x0, z0 = turned(node, side)
        if nodes0 > 0:
            p, q = ray_slowness(x0, z0, epsilon[node], delta[node])
            own = (p * x0 + q * z0) / a0
            value = b0 / a0 + own * slowness[node]
            if value < apparent[node]:
                replace_time(node, value, own)
                link(node, side, nodes0, 1 / a0)
            for turn in (1, len(hops) - 1):
                beside = (side + turn) % len(hops)
                a1, b1, nodes1 = stencil(node, beside)
                if a1 > 0:
                    value, pull0, pull1, own = _solve_triangle(
                        (a0, b0, x0, z0),
                        (a1, b1, *turned(node, beside)),
                        apparent[node],
                        slowness[node],
                        epsilon[node],
                        delta[node],
                    )
                    if value < apparent[node]:
                        replace_time(node, value, own)
                        link(node, side, nodes0, pull0)
                        link(node, beside, nodes1, pull1)

    while missing > 0 and (settled < seeds or queued > 0):
        if settled >= seeds:
            order[settled], final[heap[0]], queued = heap[0], keys[0], queued - 1
            sink(heap, keys, places, queued)
        last, settled = order[settled], settled + 1
        missing -= wanted[last]
        for side in range(2 * lines):
            node, back = last + hops[side], side + lines if side < lines else side - lines
            if not present[last] >> back & 1 or final[node] < np.inf:
                continue
            before = apparent[node]
            if lines == axes:
                update_along_axes(node)
            else:
                update_in_triangles(node, side)
            if apparent[node] < before:
                if places[node] == UNSEEN:
                    places[node] = queued
                    queued += 1
                rise(heap, keys, places, node, distances[node] * apparent[node])
    return settled


@inlined_kernel
def _solve_upright(
    a0: float,
    a1: float,
    a2: float,
    b0: float,
    b1: float,
    b2: float,
    slowness: float,
    epsilon: float,
    delta: float,
) -> tuple[float, float, float, float, float]:
    """τ, and its slopes by each β and by the slowness. Newton's method sets out from an ellipse."""
    wide = np.sqrt(1 + 2 * epsilon)
    value = solve(a0, wide * a1, wide * a2, b0, wide * b1, wide * b2, slowness)
    for _ in range(MOST_ITERATIONS):
        g0, g1, g2 = max(a0 * value - b0, 0), max(a1 * value - b1, 0), max(a2 * value - b2, 0)
        squared, across, along = squared_axial_slowness(g1**2 + g2**2, g0**2, epsilon, delta)
        ray0, ray1, ray2 = along * g0, across * g1, across * g2
        share, excess = 1 / (a0 * ray0 + a1 * ray1 + a2 * ray2), squared - slowness**2
        value -= excess * share / 2
        if not abs(excess) > TOLERANCE * squared:
            break
    return value, ray0 * share, ray1 * share, ray2 * share, slowness * share


@inlined_kernel
def _solve_triangle(
    first: tuple[float, float, float, float],
    second: tuple[float, float, float, float],
    value: float,
    slowness: float,
    epsilon: float,
    delta: float,
) -> tuple[float, float, float, float]:
    """Likewise for two steps, each with its α, β, and parts across the axis and along it.

    τ is infinite unless a ray from between the two beats `value`. The equation is convex, so
    Newton's method falls from there to the later root, or passes the minimum if there is none.
    """
    (a0, b0, x0, z0), (a1, b1, x1, z1) = first, second
    inverse, found = 1 / (x0 * z1 - x1 * z0), False
    for _ in range(MOST_ITERATIONS):
        g0, g1 = a0 * value - b0, a1 * value - b1
        p, q = (g0 * z1 - g1 * z0) * inverse, (g1 * x0 - g0 * x1) * inverse
        squared, across, along = squared_axial_slowness(p**2, q**2, epsilon, delta)
        ray0 = (across * p * z1 - along * q * x1) * inverse
        ray1 = (along * q * x0 - across * p * z0) * inverse
        share, excess = 1 / (a0 * ray0 + a1 * ray1), squared - slowness**2
        if not (share > 0 and excess > -TOLERANCE * squared):
            break
        value -= excess * share / 2
        if excess < TOLERANCE * squared:
            found = ray0 >= 0 and ray1 >= 0
            break
    return value if found else np.inf, ray0 * share, ray1 * share, slowness * share
