"""The near-surface trials that are set aside. Whoever chooses defaults should not read on."""

import numpy as np
from elastic_sites import Site, bump, layered


def two_components():
    """A short line over made ground and till, with a loose trench and a buried footing."""

    def medium(depth, x):
        trench = (depth < 3.0) & (abs(x - 9.5) < 2.6 - 0.35 * depth)
        footing = (abs(depth - 1.9) < 0.7) & (abs(x - 20.5) < 1.6)
        loose, made, till = 135 + 14 * depth, 170 + 26 * depth, 350 + 11 * depth
        return layered(
            (trench, 1.9 * loose, loose, 1600),
            (footing, 760, 400, 2100),
            (depth < 4.4 - 0.045 * x + 0.35 * np.sin(x / 2.7), 2.0 * made, made, 1800),
            (True, 2.6 * till, till, 2100),
        )

    return Site(
        surface=lambda x: 0.2 * np.sin(x / 7),
        medium=medium,
        quality=18.0,
        shots=-3.125 + 3.75 * np.arange(10),
        stations=1.25 * np.arange(24),
        cell=0.125,
        spacing=0.25,
        bottom=11.0,
        judged_depth=6.5,
        bounds=(150.0, 2000.0),
        band=(16.0, 70.0),
        duration=0.4,
        sample_interval=0.0005,
        noise=0.03,
        pre_trigger=0.01,
        components=("vertical", "horizontal"),
    )


def long_spread():
    """A weight dropped eight times across a faulted valley, with a level water table."""

    def surface(x):
        return -0.012 * x - 3.0 * bump(x, 215, 55)

    def medium(depth, x):
        rock_head = np.where(x + 0.5 * depth < 165, 17 + 13 * bump(x, 115, 60), 14.0)
        gravel_bar = ((x - 55) / 26) ** 2 + ((depth - 9) / 3.5) ** 2 < 1
        alluvium = np.where(gravel_bar, 430, 195 + 40 * np.sqrt(depth))
        wet, rock = depth + surface(x) > 7, 620 + 3.5 * depth
        return layered(
            (depth >= rock_head, 1500 + rock, rock, 2250),
            (wet, 1400 + 0.7 * alluvium, alluvium, 2000),
            (True, 1.9 * alluvium, alluvium, 1800),
        )

    return Site(
        surface=surface,
        medium=medium,
        quality=30.0,
        shots=np.array([-30.0, -7.5, 37.5, 92.5, 142.5, 197.5, 242.5, 265.0]),
        stations=5.0 * np.arange(48),
        cell=0.625,
        spacing=1.5,
        bottom=54.0,
        judged_depth=32.0,
        bounds=(200.0, 3500.0),
        band=(4.5, 20.0),
        duration=1.8,
        sample_interval=0.002,
        noise=0.03,
        bubble=0.15,
        pre_trigger=0.1,
    )


def love_line():
    """Loess over chalk, whose head has a hollow and a pinnacle. Vp plays no part."""

    def medium(depth, x):
        chalk_head = 6.0 + 3.5 * bump(x, 19, 6) - 2.6 * bump(x, 41, 4.5)
        loess = 150 + 17 * depth - 35 * bump(x, 19, 7) * bump(depth, 5.5, 2.5)
        chalk = 400 + 9 * depth
        return layered(
            (depth < chalk_head, 1.9 * loess, loess, 1700),
            (True, 2.0 * chalk, chalk, 2000),
        )

    return Site(
        surface=lambda x: 0.6 * bump(x, 20, 14) - 0.015 * x,
        medium=medium,
        quality=22.0,
        shots=-3.125 + 5 * np.arange(14),
        stations=1.25 * np.arange(48),
        cell=0.125,
        spacing=0.5,
        bottom=17.0,
        judged_depth=10.0,
        bounds=(150.0, 2500.0),
        band=(9.0, 48.0),
        duration=0.75,
        sample_interval=0.001,
        noise=0.04,
        pre_trigger=0.03,
        components=("crossline",),
    )


SET_ASIDE = {"two-components": two_components, "long-spread": long_spread, "love-line": love_line}
