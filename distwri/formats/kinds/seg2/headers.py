"""Each trace's geometry and timing, from the strings in its descriptor."""

import re

import numpy as np

from distwri.arrays import Array, Reals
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
    sensors = np.array([_sensor(trace.get("RECEIVER", "")) for trace in traces])
    auxiliary = of_type(_AUXILIARY)
    timed = [trace for trace, unused in zip(traces, auxiliary, strict=True) if not unused]
    return Headers(
        shots=first_numbers(traces, "SHOT_SEQUENCE_NUMBER", int(in_name[-1])),
        numbers=channels.astype(int),
        sources=positions("SOURCE_LOCATION"),
        receivers=positions("RECEIVER_LOCATION"),
        delays=first_numbers(traces, "DELAY", 0.0),
        interval=options.sample_interval or _interval(timed or traces),
        dead=of_type(_DEAD),
        auxiliary=auxiliary,
        sensors=np.where(of_type(_RADAR), Sensor.PRESSURE, sensors),
        usual_sensor=Sensor.VERTICAL,
        whole_shots=True,
    )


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
    """(z, y, x) from one to three numbers: x, y and the elevation. Without any, x is NaN."""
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
    z = (unit or across) * (elevation if options.flip_elevations else -elevation)
    return [z + 0.0, across * y, across * x]  # adding zero turns −0 into 0


def _sensor(receiver: str) -> Sensor:
    found = (sensor for pattern, sensor in _SENSORS.items() if re.search(pattern, receiver[:80]))
    return next(found, Sensor.UNSTATED)


def _interval(traces: list[Strings]) -> float:
    stated = sorted(set(first_numbers(traces, "SAMPLE_INTERVAL", 0.0).tolist()) - {0.0})
    if len(stated) != 1 or stated[0] < 1 / LARGEST_NUMBER:
        found = f"sample intervals of {stated[:5]} s" if stated else "no sample interval"
        raise InputError(f"its headers give {found}; set `sample_interval`, in seconds")
    return stated[0]
