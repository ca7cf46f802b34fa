"""Snakemake's flags, in each way that it lets them be written."""

import os

import pytest

from fluxconn import InputError
from fluxconn.cli.flags import understand


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.setattr("fluxconn.cli.flags._slurm_keeps_accounts", lambda: False)
    monkeypatch.setattr("os.environ", dict(os.environ))


def test_a_slurm_without_accounts_is_asked_through_squeue():
    assert understand(["--profile", "slurm"]).words[-2:] == ["--slurm-status-command", "squeue"]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("", {"plain", "here"}),
        ("--cores 3", {"plain", "here"}),
        ("-Fn", {"here", "again", "question"}),
        ("--dry-r", {"here", "question"}),
        ("-kF -c2", {"here", "again"}),
        ("--forcerun finish", {"here"}),
        ("--sdm conda", set()),
        ("--profile=slurm", {"slurm", "remote"}),
    ],
)
def test_what_flags_mean(words, expected):
    flags = understand(words.split())
    assert {name for name, value in vars(flags).items() if value is True} == expected
    assert ("all" in flags.words) == ("-c" not in words and "slurm" not in words)


def test_a_mistyped_flag_is_named():
    with pytest.raises(InputError, match="--corse"):
        understand(["--corse", "2"])
