"""Run `distwri scaling` on the Overthrust model with four frequencies.

python benchmarks/scaling.py overthrust_25.dat
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import usual_case

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path, help="the Overthrust model at 25 m, as CSV")
    options, passed_on = parser.parse_known_args()
    truth = np.loadtxt(options.model, delimiter=",")
    with tempfile.TemporaryDirectory() as folder:
        job = usual_case(Path(folder), truth, frequencies=(5.0, 6.0, 7.0, 8.0)).job_file()
        sys.exit(subprocess.call([sys.executable, "-m", "distwri", "scaling", job, *passed_on]))
