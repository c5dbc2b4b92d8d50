"""Times through anisotropic rock, from its dispersion relation alone."""

import numpy as np


def uniform_times(offsets, epsilon, delta, tilt):
    """For a speed of 1 along the axis. The front is the envelope of the plane waves."""
    angles = np.linspace(0, np.pi / 2, 2001)
    sines, cosines = np.sin(angles), np.cos(angles)
    half = 0.5 + epsilon * sines**2
    phase = np.sqrt(half + np.sqrt(half**2 - 2 * (epsilon - delta) * (sines * cosines) ** 2))
    down, level = offsets[:, 0], offsets[:, 1:]
    along = abs(down * np.cos(np.radians(tilt)) + level[:, -1] * np.sin(np.radians(tilt)))
    across = np.sqrt(((offsets**2).sum(axis=1) - along**2).clip(0))
    return ((np.outer(across, sines) + np.outer(along, cosines)) / phase).max(axis=1)


def diving_ray(rock, bottom):
    """The offset and time of the ray that turns at a depth; `rock` gives v, ε and δ at depths."""
    speed, epsilon, _ = rock(np.array(float(bottom)))
    p = 1 / (speed * np.sqrt(1 + 2 * epsilon))
    roots = (np.arange(400) + 0.5) / 400  # in which the integrals have no pole
    speed, epsilon, delta = rock(bottom * (1 - roots**2))
    lengths, squared = 4 * bottom * roots / len(roots), (p * speed) ** 2
    bend = 1 - 2 * (epsilon - delta) * squared
    q = np.sqrt((1 - (1 + 2 * epsilon) * squared) / bend) / speed
    offset = lengths @ (p * (1 + 2 * delta) / (q * bend**2))
    return offset, p * offset + lengths @ q
