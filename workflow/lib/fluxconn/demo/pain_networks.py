"""The pain cohort, averaged into its seven networks, on which costly models are quick."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from fluxconn.core.correlation import standardise
from fluxconn.demo import pain
from fluxconn.files.atomic import write_text
from fluxconn.files.tsv import write_tsv


def write(folder: Path) -> None:
    with TemporaryDirectory(dir=folder) as scratch:
        whole = Path(scratch)
        pain.write(whole)
        networks = pd.read_csv(whole / "regions.tsv", sep="\t", keep_default_na=False)["network"].to_numpy()
        for path in whole.glob("*_series.tsv"):
            regions = pd.DataFrame(standardise(pd.read_csv(path, sep="\t").to_numpy()))
            write_tsv(folder / path.name, regions.T.groupby(networks).mean().T.round(4))
        for path in whole.glob("*_events.tsv"):
            write_text(folder / path.name, path.read_text(encoding="utf-8"))
