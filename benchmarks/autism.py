"""A whole real study: autism at many sites.

`fluxconn run` on `config/studies/autism.yaml`, on two cores, from ABIDE's files to the report: five group
tests and a prediction. It starts with no results and no compiled kernel. `FLUXCONN_DATA` names the folder
that holds `abide`, as on the page of [published findings](findings.md). The release cannot read this config.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from harness import ROOT, command_seconds, job_costs, table

import fluxconn


def main(data, folder):
    (folder / "data").symlink_to(data)
    config = shutil.copy(ROOT / "config/studies/autism.yaml", folder)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    _, clock, _ = command_seconds(
        [sys.executable, "-m", "fluxconn", "run", config, "--cores", 2], env=environment
    )
    output = folder / "results/autism"
    jobs, study = job_costs(output), fluxconn.load(output)
    row = {
        "People": study["difference"].summary["subjects"],
        "Seconds by the clock": clock,
        "CPU s in jobs": float(jobs[:, 2].sum()),
        "Largest job, MB": int(jobs[:, 1].max()),
    }
    table([row])


if __name__ == "__main__":
    data = Path(os.environ.get("FLUXCONN_DATA", "data")).resolve()
    if (data / "abide").is_dir():
        with tempfile.TemporaryDirectory() as scratch:
            main(data, Path(scratch))
    else:
        print("FLUXCONN_DATA names no folder that holds `abide`, so this was skipped.")
