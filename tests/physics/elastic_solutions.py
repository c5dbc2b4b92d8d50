"""Exact particle velocities for unit line sources in a uniform solid. Offsets are (count, 2)."""

import numpy as np
from scipy.special import hankel1, k0


def lamb(distances, omega, vp, vs, density):
    """Normal motion on a half-space under a normal force. The speeds must be lossy."""
    kp, ks = omega / vp, omega / vs
    k = abs(ks) * np.append(np.linspace(0, 2, 8001)[:-1], np.linspace(2, 60, 30001))
    decay_p, decay_s = np.sqrt(k**2 - kp**2), np.sqrt(k**2 - ks**2)
    rayleigh = (2 * k**2 - ks**2) ** 2 - 4 * k**2 * decay_p * decay_s
    # The static tail is integrated in closed form.
    tail = 1 / (2 * (1 - (vs / vp) ** 2))
    rest = -(ks**2) * decay_p / rayleigh - tail / np.hypot(k, abs(ks))
    motion = [np.trapezoid(rest * np.cos(k * x), k) + tail * k0(abs(ks) * x) for x in distances]
    return -1j * omega * np.array(motion) / (np.pi * density * vs**2)


def force_in_full_space(offsets, omega, vp, vs, density):
    """(count, motion's axis, force's axis)."""
    distances = np.linalg.norm(offsets, axis=1)[:, None, None]
    radial = offsets[:, :, None] * offsets[:, None] / distances**2
    turn = 2 * radial - np.eye(2)
    p, s = ([hankel1(n, omega / v * distances) / v**2 for n in (0, 2)] for v in (vp, vs))
    return omega / (8 * density) * ((p[0] + s[0]) * np.eye(2) - (p[1] - s[1]) * turn)


def explosion_in_full_space(offsets, omega, vp, density):
    """(count, motion's axis)."""
    distances = np.linalg.norm(offsets, axis=1)[:, None]
    radial = omega**2 / (4 * density * vp**3) * hankel1(1, omega / vp * distances)
    return radial * offsets / distances


def antiplane(offsets, omega, vs, density):
    return omega / (4 * density * vs**2) * hankel1(0, omega / vs * np.linalg.norm(offsets, axis=1))
