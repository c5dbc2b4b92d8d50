"""Choose one component among traces that hydrophones and geophones recorded side by side."""

import logging

import numpy as np

from distwri.arrays import Flags
from distwri.errors import InputError
from distwri.formats.shots.trace_file import Sensor
from distwri.formats.shots.trace_list import TraceList
from distwri.job.instruments import ReceiverKind
from distwri.wording import counted, listed

log = logging.getLogger(__name__)

# In the order in which they are preferred, both the kinds and the sensors of one kind.
SENSORS: dict[ReceiverKind, tuple[Sensor, ...]] = {
    "pressure": (Sensor.PRESSURE,),
    "vertical": (Sensor.ROTATED_VERTICAL, Sensor.VERTICAL),
    "horizontal": (Sensor.INLINE, Sensor.RADIAL),
    "crossline": (Sensor.CROSSLINE, Sensor.TRANSVERSE),
}
_KINDS = {sensor: kind for kind, sensors in SENSORS.items() for sensor in sensors}


def choose_component(
    traces: TraceList, wanted: ReceiverKind | None, usual: Sensor
) -> tuple[Flags, ReceiverKind | None]:
    """The traces to keep and their kind, which is None for pressure that no key asked for.

    A trace that states no sensor has the `usual` one of its format.
    """
    unstated = traces.sensors == Sensor.UNSTATED
    if unstated.all():
        if wanted is None and usual != Sensor.PRESSURE:
            wanted = _KINDS[usual]
            log.info(
                "the records do not say what recorded them, so they are taken as %s geophones; "
                "`receiver` names another kind",
                wanted,
            )
        return unstated, wanted
    sensors = np.where(unstated & ~traces.dead, usual, traces.sensors)
    present = [sensor for sensor in _KINDS if (sensors == sensor).any()]
    held = listed(dict.fromkeys(_KINDS[sensor] for sensor in present))
    stated = [sensor for sensor in present if (traces.sensors == sensor).any()]
    kind = wanted or _KINDS[stated[0]]
    matching = [sensor for sensor in present if _KINDS[sensor] == kind]
    if len(present) == 1:
        kept = np.ones(len(sensors), bool)
        if not matching:
            log.warning("the headers mark the traces as %s, but `receiver` says %s", held, kind)
        elif wanted is None and kind != "pressure":
            log.info("the headers mark the receivers as %s geophones", kind)
    elif matching:
        kept = sensors == matching[0]  # a dead trace does not say whose it is
        log.info(
            "the records hold %s components: kept %s and left out %d; `receiver` chooses another",
            held,
            counted(int(kept.sum()), f"{kind} trace"),
            (~kept).sum(),
        )
    else:
        raise InputError(f'receiver = "{kind}", but the records hold {held} components')
    return kept, None if wanted is None and kind == "pressure" else kind
