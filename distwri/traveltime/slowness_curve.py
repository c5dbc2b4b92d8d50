"""The P wave of `physics/anisotropy.py` at one node: its plane waves and its straight rays.

A vector has a part across the axis of symmetry and a part along it. For any ε and δ that a model
may have, the slowness curve is convex, so that each ray has one plane wave.
"""

import numpy as np

from distwri.arrays import Reals
from distwri.compiled import inlined_kernel, kernel

MOST_ITERATIONS = 60  # enough for bisection alone
TOLERANCE = 1e-11


@inlined_kernel
def squared_axial_slowness(
    across: float, along: float, epsilon: float, delta: float
) -> tuple[float, float, float]:
    """1/v² of the rock in which a plane wave has these squared slownesses; and its two slopes."""
    stretch, anelliptic = 1 + 2 * epsilon, 2 * (epsilon - delta)
    elliptic = stretch * across + along
    root = np.sqrt(elliptic**2 - 4 * anelliptic * across * along)
    value, inverse = (elliptic + root) / 2, 1 / root
    by_across = (stretch * value - anelliptic * along) * inverse
    return value, by_across, (value - anelliptic * across) * inverse


@inlined_kernel
def ray_slowness(x: float, z: float, epsilon: float, delta: float) -> tuple[float, float]:
    """The slowness (p, q) whose ray runs x across the axis and z along it, where v = 1.

    That ray takes the time p x + q z. With A = 1 + 2ε − 2(ε − δ) q², the direction of the group
    velocity gives q² = A³ z² / (A³ z² + (1 + 2δ)² x²), which Newton's method solves in a bracket.
    """
    if x == 0 and z == 0:
        return 0.0, 0.0
    stretch, anelliptic, sideways = 1 + 2 * epsilon, 2 * (epsilon - delta), (1 + 2 * delta) * x
    low, high, guess = 0.0, 1.0, stretch * z**2 / (stretch * z**2 + x**2)
    for _ in range(MOST_ITERATIONS):
        factor = stretch - anelliptic * guess
        inverse = 1 / (factor**3 * z**2 + sideways**2)
        implied = factor**3 * z**2 * inverse
        if abs(guess - implied) < TOLERANCE:
            break
        low, high = (low, guess) if guess > implied else (guess, high)
        guess -= (guess - implied) * factor / (factor + 3 * anelliptic * implied * (1 - implied))
        if not low < guess < high:
            guess = (low + high) / 2
    scale = np.sqrt(inverse / factor)
    return sideways * scale, factor**2 * z * scale


@kernel
def straight_rays(offsets: Reals, epsilon: float, delta: float, axis: Reals) -> tuple[Reals, Reals]:
    """The times to (count, axes) offsets in uniform rock with v = 1, and their gradients.

    `axis` is the unit vector along the axis of symmetry.
    """
    times, gradients = np.empty(len(offsets)), np.empty(offsets.shape)
    for point in range(len(offsets)):
        z, squared = 0.0, 0.0
        for each in range(len(axis)):
            z += offsets[point, each] * axis[each]
        for each in range(len(axis)):
            squared += (offsets[point, each] - z * axis[each]) ** 2
        x = np.sqrt(squared)
        p, q = ray_slowness(x, z, epsilon, delta)
        times[point], outwards = p * x + q * z, p / x if x > 0 else 0.0
        for each in range(len(axis)):
            sideways = offsets[point, each] - z * axis[each]
            gradients[point, each] = outwards * sideways + q * axis[each]
    return times, gradients
