"""Installed away from the checkout, as a user or a cluster's administrator would."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

import fluxconn

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, text=True, **options)


def install(venv, *requirements):
    """With no bytecode, which is most of an installation's time, and of which a run needs little."""
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--quiet", "--no-compile"]
    run(*pip, "--constraint", ROOT / "envs/pins.txt", *requirements)


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """As near as one gets without conda: the same pins in a clean virtual environment."""
    specs = yaml.safe_load((ROOT / "envs/fluxconn.yaml").read_text())["dependencies"][-1]["pip"]
    folder = tmp_path_factory.mktemp("installed") / "my venv"
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    install(folder, *specs)
    return folder


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)  # Through the sdist.
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_workflow_and_no_data(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    for part in (
        "Snakefile",
        "config/config.yaml",
        "envs/fluxconn.yaml",
        "workflow/profiles/slurm/config.yaml",
    ):
        assert f"fluxconn/_project/{part}" in names
    assert [name for name in names if re.search(r"\.(pyc|nb[ci]|nii|gz|mat|npz)$", name)] == []


def test_the_conda_files_packages_alone_run_every_job(venv, reference, tmp_path):
    """Before the wheel is installed there, since the two share an environment to save its installation."""
    assert list(venv.glob("lib/*/site-packages/snakemake")) == []
    code = """
import pathlib, pkgutil, sys, fluxconn, studies
for module in pkgutil.walk_packages(fluxconn.__path__, "fluxconn."):
    module.name.endswith("__main__") or __import__(module.name)
studies.run_here(pathlib.Path(sys.argv[1]))
"""
    install(venv, "pytest")
    paths = os.pathsep.join(str(ROOT / folder) for folder in ("workflow/lib", "tests"))
    run(venv / "bin/python", "-c", code, reference.write(tmp_path), env=os.environ | {"PYTHONPATH": paths})
    assert reference.numbers(tmp_path / "results") == reference.stored


@pytest.fixture(scope="module")
def installed(venv, wheel, tmp_path_factory):
    """The environment with the wheel in it, and the variables to run it with."""
    install(venv, wheel)
    cache = tmp_path_factory.mktemp("cache")
    own = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    # Read-only as it will be, bytecode goes elsewhere.
    bytecode = {"PYTHONPYCACHEPREFIX": str(cache / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    return venv, own | bytecode | {"XDG_CACHE_HOME": str(cache)}


@pytest.mark.parametrize("flags", [[], ["--simulated"]], ids=["real", "simulated"])
def test_the_demo_runs_from_a_read_only_wheel_in_a_path_with_spaces_and_no_network(
    installed, tmp_path, flags
):
    if subprocess.run(["unshare", "--mount", "--net", "true"], check=False).returncode:
        pytest.skip("needs the right to make namespaces")
    venv, demo = installed[0], tmp_path / "my demo"
    options = {"cwd": tmp_path, "env": installed[1]}
    run(venv / "bin/fluxconn", "demo", demo, *flags, "--dry-run", stdout=subprocess.DEVNULL, **options)
    run(venv / "bin/fluxconn", "fetch", demo / "config.yaml", **options)
    script = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$0/bin/fluxconn" demo "$@"'
    done = run(
        "unshare",
        "--mount",
        "--net",
        "sh",
        "-c",
        script,
        venv,
        demo,
        *flags,
        stdout=subprocess.PIPE,
        **options,
    )
    assert done.stdout.splitlines()[-1] == f"Report: {demo / 'results/report.html'}"
    assert list(fluxconn.load(demo / "results")) == list(
        yaml.safe_load((demo / "config.yaml").read_text())["analyses"]
    )


def test_a_git_url_installs_what_the_wheel_holds(wheel, tmp_path):
    """So the demo runs from it as from the wheel. It installs the last commit, so commit first."""
    target = tmp_path / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-compile",
        "--target",
        target,
        f"git+{ROOT.as_uri()}",
    )
    archive = zipfile.ZipFile(wheel)
    names = [name for name in archive.namelist() if name.startswith("fluxconn/")]
    assert [
        name
        for name in names
        if not (target / name).exists() or (target / name).read_bytes() != archive.read(name)
    ] == []
