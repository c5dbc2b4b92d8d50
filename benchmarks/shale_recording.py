"""Record a marine case whose rock is anisotropic about the vertical, by steps in time.

These are the equations of an elastic solid without shear stiffness, on a staggered grid of fourth
order. They share nothing with distwri's stencil, and need ε ≥ δ.
"""

import numba
import numpy as np

SPONGE, SPONGE_RATE = 50, 0.15  # cells; and the damping at its end, in cells crossed a second
NEAR, FAR = 9 / 8, -1 / 24
ABOVE = 2  # rows that mirror the sea


def pressures(case, source, receivers, injected, step):
    """(receivers, steps), for a volume rate that is injected at one node."""
    pads = (ABOVE, SPONGE), (SPONGE, SPONGE)
    speed, density, epsilon, delta = (
        np.pad(each, pads, "edge")
        for each in (case.velocity, case.density, case.epsilon, case.delta)
    )
    depth = np.pad(np.zeros(case.velocity.shape), pads, "linear_ramp", end_values=((0, 1), (1, 1)))
    rate, stiffness = step / case.cell, density * speed**2
    fields = (
        np.exp(-SPONGE_RATE * speed * rate * depth**2),
        2 * rate / (density + np.roll(density, -1, 0)),
        2 * rate / (density + np.roll(density, -1, 1)),
        rate * stiffness,
        rate * stiffness * np.sqrt(1 + 2 * delta),
        rate * stiffness * (1 + 2 * epsilon),
    )
    corner = np.array([ABOVE, SPONGE])
    return _stepped(*np.float32(fields), source + corner, receivers + corner, injected)


@numba.njit(fastmath=True)
def _stepped(fading, light_z, light_x, c33, c13, c11, source, receivers, injected):
    rows, columns = fading.shape
    down, along, vertical, level = np.full((4, rows, columns), 1e-18, np.float32)
    traces = np.empty((len(receivers), len(injected)))
    for now, rate in enumerate(injected):
        vertical[ABOVE], level[ABOVE], vertical[ABOVE - 1] = 0, 0, -vertical[ABOVE + 1]
        for i in range(ABOVE, rows - 2):
            for j in range(2, columns - 2):
                by_z = NEAR * (vertical[i + 1, j] - vertical[i, j]) + FAR * (
                    vertical[i + 2, j] - vertical[i - 1, j]
                )
                by_x = NEAR * (level[i, j + 1] - level[i, j]) + FAR * (
                    level[i, j + 2] - level[i, j - 1]
                )
                down[i, j] = fading[i, j] * (down[i, j] + light_z[i, j] * by_z)
                along[i, j] = fading[i, j] * (along[i, j] + light_x[i, j] * by_x)
        down[ABOVE - 1] = down[ABOVE]
        for i in range(ABOVE + 1, rows - 2):
            for j in range(2, columns - 2):
                by_z = NEAR * (down[i, j] - down[i - 1, j]) + FAR * (
                    down[i + 1, j] - down[i - 2, j]
                )
                by_x = NEAR * (along[i, j] - along[i, j - 1]) + FAR * (
                    along[i, j + 1] - along[i, j - 2]
                )
                vertical[i, j] = fading[i, j] * (
                    vertical[i, j] + c33[i, j] * by_z + c13[i, j] * by_x
                )
                level[i, j] = fading[i, j] * (level[i, j] + c13[i, j] * by_z + c11[i, j] * by_x)
        vertical[source[0], source[1]] += rate
        level[source[0], source[1]] += rate
        for number, (i, j) in enumerate(receivers):
            traces[number, now] = vertical[i, j]
    return traces
