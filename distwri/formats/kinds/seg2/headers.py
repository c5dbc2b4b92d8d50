"""Each trace's geometry and timing, from the strings in its descriptor."""

import re
from itertools import compress

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.formats.kinds.seg2.blocks import Strings
from distwri.formats.options import ReadingOptions
from distwri.formats.remote import AnyPath
from distwri.formats.shots.trace_file import LARGEST_NUMBER, Headers, Sensor
from distwri.formats.units import FOOT, METRES, size_of

# The standard's units are known by their first three letters, and "NONE" is taken for metres.
_METRES = {"MET": 1.0, "FEE": FOOT, "INC": METRES["inch"], "CEN": 1e-2, "KIL": 1e3, "NON": 1.0}
_SENSORS = {  # the first pattern that RECEIVER matches
    r"HYDROPHONE|PRESSURE": Sensor.PRESSURE,
    r"^SH|CROSS|TRANSVERS": Sensor.CROSSLINE,
    r"^SV|HORIZONTAL|IN.?LINE": Sensor.INLINE,
    r"VERTICAL": Sensor.VERTICAL,
}
_DIRECTIONS = {  # by the first letter of REGISTRATION_DIRECTION, which DMT's recorders write
    **dict.fromkeys("XEL", Sensor.INLINE),
    **dict.fromkeys("YNT", Sensor.CROSSLINE),
    **dict.fromkeys("ZV", Sensor.VERTICAL),
}
_POLARITIES = {"NOR": 1.0, "POS": 1.0, "+": 1.0, "REV": -1.0, "NEG": -1.0, "INV": -1.0, "-": -1.0}
_DEAD, _AUXILIARY, _RADAR = ("DEAD",), ("TEST", "UPHOLE", "AUX"), ("RADAR",)  # TRACE_TYPE's start
_MOST_CHARACTERS = 200  # of a keyword's numbers


def read_headers(path: AnyPath, traces: list[Strings], options: ReadingOptions) -> Headers:
    if options.headers:
        raise InputError("`headers` is for SEG-Y and SU; give positions in a `geometry` table")

    def of_type(starts: tuple[str, ...]) -> Array:
        return np.array([trace.get("TRACE_TYPE", "").startswith(starts) for trace in traces])

    def positions(keyword: str) -> Reals:
        return np.array([_position(trace, keyword, options) for trace in traces])

    in_name = re.findall(r"\d{1,9}", path.stem) or ["0"]
    channels = first_numbers(traces, "CHANNEL_NUMBER", np.nan)
    channels = np.where(np.isnan(channels), 1 + np.arange(len(traces)), channels)
    sensors = np.array([_sensor(trace) for trace in traces])
    auxiliary = of_type(_AUXILIARY)
    return Headers(
        shots=first_numbers(traces, "SHOT_SEQUENCE_NUMBER", int(in_name[-1])),
        numbers=channels.astype(int),
        sources=positions("SOURCE_LOCATION"),
        receivers=positions("RECEIVER_LOCATION"),
        delays=first_numbers(traces, "DELAY", 0.0),
        interval=options.sample_interval or _interval(traces, ~auxiliary | auxiliary.all()),
        dead=of_type(_DEAD),
        auxiliary=auxiliary,
        sensors=np.where(of_type(_RADAR), Sensor.PRESSURE, sensors),
        usual_sensor=Sensor.VERTICAL,
        whole_shots=True,
    )


def scales_of(traces: list[Strings]) -> Reals:
    """Millivolts of one blow for each count, with the polarity put right."""
    stacks = [_if_usable(trace, "STACK") or 1.0 for trace in traces]
    signs = [
        _POLARITIES.get(each.get("POLARITY", "")[:3]) or _if_usable(each, "POLARITY")
        for each in traces
    ]
    return descaling_factors(traces) * np.where(np.less(signs, 0), -1, 1) / np.maximum(stacks, 1)


def descaling_factors(traces: list[Strings]) -> Reals:
    factors = first_numbers(traces, "DESCALING_FACTOR", 1.0)
    return np.where(factors, factors, 1.0)  # some programs write zero for none


def _if_usable(trace: Strings, keyword: str) -> float:
    """Zero for a word such as NONE."""
    try:
        return (_numbers(trace, keyword) or [0.0])[0]
    except InputError:
        return 0.0


def first_numbers(traces: list[Strings], keyword: str, default: float) -> Reals:
    return np.array([(_numbers(trace, keyword) or [default])[0] for trace in traces], float)


def _numbers(trace: Strings, keyword: str) -> list[float]:
    """The numbers after a keyword, up to any word such as a unit."""
    text = trace.get(keyword, "")[:_MOST_CHARACTERS]
    # A recorder set to a European language writes decimal commas.
    in_a_list = "." in text or re.search(r",\s|,\S*,", text)
    numbers: list[float] = []
    for word in text.replace(",", " " if in_a_list else ".").split():
        try:
            numbers.append(float(word))
        except ValueError:
            break
    if text and not (numbers and all(abs(number) < LARGEST_NUMBER for number in numbers)):
        raise InputError(f"its {keyword} is {text[:40]!r}, which is not a usable number")
    return numbers


def _position(trace: Strings, keyword: str, options: ReadingOptions) -> list[float]:
    """(z, y, x) from one to three numbers: x, y and a height over DATUM. With none, x is NaN."""
    try:
        numbers = _numbers(trace, keyword)
    except InputError:
        if options.geometry is None:
            raise
        numbers = []  # the table may well be there to replace it
    x, y, elevation = [*(numbers or [np.nan]), 0.0, 0.0][:3]
    stated = trace.get("UNITS", "METERS")
    unit = _METRES.get(stated[:3]) or size_of(stated, "length")
    if unit is None and options.coordinate_scale is None:
        raise InputError(
            f"its UNITS are {stated[:40]!r}; set `coordinate_scale`, in metres for each"
        )
    across = options.coordinate_scale or unit or 1.0
    datum = _if_usable(trace, "DATUM") if len(numbers) > 2 else 0.0
    z = (unit or across) * ((elevation if options.flip_elevations else -elevation) - datum)
    return [z + 0.0, across * y, across * x]  # adding zero turns −0 into 0


def _sensor(trace: Strings) -> Sensor:
    receiver, direction = (
        trace.get(key, "")[:80] for key in ("RECEIVER", "REGISTRATION_DIRECTION")
    )
    found = (sensor for pattern, sensor in _SENSORS.items() if re.search(pattern, receiver))
    sensor = next(found, Sensor.UNSTATED)
    if sensor == Sensor.PRESSURE or direction in ("", "NONE"):
        return sensor
    return _DIRECTIONS.get(direction.lstrip("+-")[:1], sensor)


def _interval(traces: list[Strings], used: Flags) -> Reals | float:
    """One for all, or else each trace's own."""
    own = np.zeros(len(traces))
    own[used] = first_numbers(list(compress(traces, used)), "SAMPLE_INTERVAL", 0.0)
    stated = sorted(set(own.tolist()) - {0.0})
    if not stated or stated[0] < 1 / LARGEST_NUMBER or (len(stated) > 1 and not own[used].all()):
        found = f"sample intervals of {stated[:5]} s" if stated else "no sample interval"
        raise InputError(f"its headers give {found}; set `sample_interval`, in seconds")
    return stated[0] if len(stated) == 1 else np.where(used, own, stated[0])
