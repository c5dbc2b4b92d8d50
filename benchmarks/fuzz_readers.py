"""Feed the file readers bytes that a coverage-guided fuzzer makes up.

    pip install atheris
    python -m benchmarks.fuzz_readers FOLDER --seconds 150

A reader may return a result or raise InputError. Any other error, a NumPy warning or a slow read is
a finding: it is printed once for each place in the code, and its input is kept in FOLDER/findings.
"""

import argparse
import logging
import sys
import time
import traceback
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["distwri.formats"]):
    from distwri.formats.format import ModelHints
    from distwri.formats.profile_file import profile_in_text
    from distwri.formats.registry import model_format
    from distwri.formats.surface_file import read_surface
    from distwri.formats.survey_file import load_survey

from distwri.errors import InputError
from distwri.physics.grid import Grid
from tests.formats.record_bytes import at, gathers_of, packed, seg2_bytes, segy_bytes

SLOW_SECONDS = 1.0
MOST_BYTES = 8192
TRACES = np.arange(12).reshape(3, 4)
HEADERS = [at(5, 10 * n, 1, n, 11 + n % 2) | {117: ("H", 4000), 181: ("i", n)} for n in (1, 2, 3)]
SEGY = segy_bytes(TRACES, HEADERS, code=1)
STRINGS = [
    [f"RECEIVER_LOCATION {n} 0 2.5", f"CHANNEL_NUMBER {n}", "RECEIVER HYDROPHONE", "DELAY 0.01"]
    for n in (1, 2, 3)
]
POSITIONS = b"source_z,source_x,receiver_z,receiver_x,"
COMMON = ["SOURCE_LOCATION 0", "SAMPLE_INTERVAL 0.001", "UNITS FEET", "DESCALING_FACTOR 2"]


def records(path):
    gathers_of(load_survey(path, frequencies=[5.0]))


def node_records(path):
    gathers_of(load_survey(path, dimensions=3, reciprocal=True))


def geometry(path):
    load_survey(path.with_name("shot.sg2"), geometry=path)


def model(path):
    model_format(path, ModelHints()).read_model(path, ModelHints())


REVISION_2 = segy_bytes(
    TRACES,
    [header | {169: ("h", 2)} for header in HEADERS],
    code=3,
    binary={3501: ("B", 2), 3507: ("I", 1), 3273: ("d", 12.5)},
    extra=packed(240, {97: ("d", 1.5), 233: ("8s", b"SEG00001")}),
)
TARGETS = [  # a suffix, a reader, and a sound input. The first byte of the fuzzer's chooses one
    (".sg2", records, seg2_bytes(TRACES, STRINGS, common=COMMON)),
    (".sg2", node_records, seg2_bytes(TRACES, STRINGS, ">", 3, COMMON)),
    (".sgy", records, SEGY),
    (".sgy", node_records, REVISION_2),
    (".sgy", model, SEGY),
    (".su", records, segy_bytes(TRACES, HEADERS, order="<")[3600:]),
    (".csv", geometry, b"file,shot,chan,sx,gx,r_elev (ft)\nshot,0,1,0,5,1\n,,2,,6,2\n,,3,,7,3"),
    (".csv", geometry, b"kind;id;x;y;z\nS;0;0,5;0;1\nR;1;5;0;0\nR;2;6;0;0\nR;3;7;0;0\n"),
    (".csv", load_survey, POSITIONS + b"frequency,real,imag\n0,0,0,9,5,1,2"),
    (".csv", load_survey, POSITIONS + b"time,error\n0,0,0,9,0.1,0.01"),
    (".sgt", load_survey, b"2 # points\n#x y\n0 1\n5 2\n1\n#s g t err\n1 2 0.1 0.01"),
    (".csv", lambda path: read_surface(path, Grid((9, 9), 5)), b"x,elevation\n0,-5\n20,-6\n40,-7"),
    (".csv", lambda path: read_surface(path, Grid((4, 4, 4), 5)), b"x y z\n0 0 5\n9 0 6\n0 9 7\n"),
    (".csv", lambda path: profile_in_text(path, "velocity", None), b"depth,vp\n0,1500\n90,2000"),
    (".txt", model, b"# title\n1500 1600.5 1,7e3\n1800 1900 2000\n"),
    (".rsf", model, b'n1=2 n2=2 d1=5 o1=0 in="stdin" esize=4\n\x0c\x0c\x04' + bytes(16)),
]


def try_input(data, folder, seen):
    if not data:
        return
    suffix, read, _ = TARGETS[data[0] % len(TARGETS)]
    path = folder / f"input{suffix}"
    path.write_bytes(data[1:])
    start, finding = time.process_time(), None
    try:
        read(path)
    except InputError:
        pass
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if "distwri" in frame.filename][-1]
        finding = f"{Path(last.filename).stem}-{last.lineno}-{type(error).__name__}", str(error)
    if finding is None and time.process_time() - start > SLOW_SECONDS:
        finding = f"slow-{data[0] % len(TARGETS)}", ""
    if finding is not None and finding[0] not in seen:
        seen.add(finding[0])
        (folder / "findings" / finding[0]).write_bytes(data)
        print(f"FINDING {finding[0]}: {finding[1][:150]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=int, default=150)
    options = parser.parse_args()
    folder, seen = options.folder, set()
    for name in ("corpus", "findings"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "shot.sg2").write_bytes(TARGETS[0][2])
    for index, (_, _, sound) in enumerate(TARGETS):
        (folder / "corpus" / f"sound-{index}").write_bytes(bytes([index]) + sound)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    flags = [f"-max_total_time={options.seconds}", f"-max_len={MOST_BYTES}", "-seed=1"]
    flags += [f"-artifact_prefix={folder}/findings/", "-timeout=10", str(folder / "corpus")]
    atheris.Setup([sys.argv[0], *flags], lambda data: try_input(data, folder, seen))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
