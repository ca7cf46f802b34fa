"""Writes the demo's config, and the data of each cohort in it."""

from importlib import import_module
from pathlib import Path

from fluxconn import __version__
from fluxconn.config.yaml_file import read_yaml
from fluxconn.core.errors import InputError
from fluxconn.core.project import PROJECT
from fluxconn.files.atomic import write_text

# Beside the config, this file holds it as it was written. In a cohort's folder, it holds the version that
# wrote the data.
_MARK = ".fluxconn-demo"


def write_demo(folder: Path, simulated: bool = False) -> Path:
    """Returns the config's path. A config that the user has edited is kept."""
    template = PROJECT / "config" / ("simulated.yaml" if simulated else "config.yaml")
    config = folder / "config.yaml"
    text = template.read_text(encoding="utf-8")
    mark = folder / _MARK
    if not mark.exists() and (config.exists() or (folder / "data").exists()):
        raise InputError(
            f"{folder}: holds a config.yaml or data that is not the demo's. Choose another folder."
        )
    try:
        if not config.exists() or config.read_text(encoding="utf-8") == mark.read_text(encoding="utf-8"):
            write_text(mark, text)
            write_text(config, text)
        else:
            print(f"{config} has your edits, so it is run as it stands.", flush=True)
        for name in read_yaml(template)["cohorts"]:
            data = folder / "data" / name
            if not (data / _MARK).exists() or (data / _MARK).read_text(encoding="utf-8") != __version__:
                print(f"Writing the demo's {name} cohort to {data}", flush=True)
                data.mkdir(parents=True, exist_ok=True)
                import_module(f"fluxconn.demo.{name.removeprefix('simulated_')}").write(data)
                write_text(data / _MARK, __version__)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the demo there: {error.strerror}.") from error
    return config
