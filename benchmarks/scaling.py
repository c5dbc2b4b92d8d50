"""Run `distwri scaling` on the Overthrust model with four frequencies.

python benchmarks/scaling.py overthrust_25.dat
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from penalty_evaluation import write_case, write_job

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("model", type=Path, help="the Overthrust model at 25 m, as CSV")
options, passed_on = parser.parse_known_args()
with tempfile.TemporaryDirectory() as name:
    write_case(options.model, Path(name), frequencies=[5.0, 6.0, 7.0, 8.0])
    job = write_job(Path(name), "auto", "auto", iterations=0)
    sys.exit(subprocess.call([sys.executable, "-m", "distwri", "scaling", job, *passed_on]))
