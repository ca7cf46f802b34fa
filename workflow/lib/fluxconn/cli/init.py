"""fluxconn init: writes a commented config for a folder of data, and checks it."""

import argparse
import math
import os
import shlex
from pathlib import Path
from typing import Any

import yaml

from fluxconn.config.clean import default_clean
from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_lines
from fluxconn.core.wording import listing
from fluxconn.files.atomic import write_text
from fluxconn.inputs import download
from fluxconn.inputs.folders.propose import DEFAULT_ATLAS
from fluxconn.inputs.recognise import Proposal, recognise
from fluxconn.pipeline.launch import show_survey
from fluxconn.pipeline.planning.study import survey

_WINDOW_SECONDS = 60
# Windows are proposed only where every run has time for this many that do not overlap.
_FEWEST_WINDOWS = 3
_WINDOWS = ["  windows:", "    method: sliding_window", f"    window: {_WINDOW_SECONDS}  # seconds"]
_DISTANCES = [
    "  traits:",
    "    method: distance_regression",
    "    covariates: [age, sex]  # columns of input.participants",
]


@download.forbidden()
def main(arguments: argparse.Namespace) -> int:
    path: Path = arguments.output
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is left as it is. Name another file with --output.")
    proposal = recognise(arguments.folder.resolve())
    _write(path, _text(proposal, path, windows=False))
    study = survey(path)
    seconds = [
        run.run.frames * run.run.tr
        for cohort in study.cohorts.values()
        for run in cohort.runs
        if not run.excluded
    ]
    if (
        not study.errors
        and seconds
        and all(length >= _FEWEST_WINDOWS * _WINDOW_SECONDS for length in seconds)
    ):
        _write(path, _text(proposal, path, windows=True))
        if survey(path).errors:
            _write(path, _text(proposal, path, windows=False))
    show_survey(study)
    for key, remark in proposal.remarks.items():
        value = _relative_to(path.resolve().parent, proposal.settings[key])
        print(f"input.{key} is {_yaml(value)} ({remark}).")
    for key in ("participants", "events", "motion"):
        if key in proposal.settings and key not in proposal.remarks:
            print(f"input.{key} is {_yaml(_relative_to(path.resolve().parent, proposal.settings[key]))}.")
    if proposal.unused:
        names = listing(table.name for table in proposal.unused)
        print(f"Not used, as they were not recognised as participants, regions or events: {names}.")
    if proposal.atlas:
        offered = _offered_atlas(proposal.atlas, path.resolve().parent)
        print(f"{proposal.atlas['image'].name} looks like an atlas. To use it, write atlas: {offered}")
    if proposal.format_record.has_series and any(map(math.isnan, seconds)):
        print("The files do not give the TR, which most methods need: set input.tr.")
    show_lines("error", study.errors)
    step = "Mend what is listed above" if study.errors else "Choose your analyses in it"
    print(f"Wrote {path}. {step}, then: fluxconn run {shlex.quote(str(path))}")
    return 1 if study.errors else 0


def _write(path: Path, text: str) -> None:
    try:
        write_text(path, text)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from error


def _text(proposal: Proposal, path: Path, windows: bool) -> str:
    input_format = proposal.format_record
    folder = path.resolve().parent
    # Two configs that shared a folder of results would set each other's aside.
    output = "results" if path.stem == "config" else f"{path.stem}-results"
    lines = [
        "# Written by `fluxconn init`. Paths are relative to this file.",
        f"output: {_yaml(output)}",
        "seed: 0",
        "",
        "input:",
    ]
    for key, value in proposal.settings.items():
        value = _relative_to(folder, value)
        remark = " ".join(proposal.remarks.get(key, "").split())
        lines.append(f"  {key}: {_yaml(value)}{remark and '  # '}{remark}")
    if proposal.lacks_tr:
        lines.append("  # tr: 2.0  # seconds between frames, where the files do not say")
    if "space" in input_format.settings:
        lines.append(
            "  # space: MNI152NLin6Asym  # their template, where their names and grids do not show it"
        )
    if "participants" not in proposal.settings:
        lines.append("  # participants: participants.tsv  # a row for each subject, with covariates")
    tasks = list(dict.fromkeys(run.task for run in proposal.runs))
    if len(tasks) > 1 and "select" not in proposal.settings:
        lines.append(f"  # select: {_yaml({'task': tasks[:20]})}  # read only some of the runs")
    if input_format.is_plain_tables:
        lines += ["", "# atlas: schaefer200  # or aal116 and others: gives names, networks and brain figures"]
    if input_format.has_images:
        lines += [
            "",
            f"atlas: {DEFAULT_ATLAS}  # or schaefer200, glasser, aal116 and others, or your own image",
        ]
    if proposal.atlas:
        lines.append(f"# atlas: {_offered_atlas(proposal.atlas, folder)}  # or the one in your folder")
    if proposal.cleaned:
        lines += ["", "clean: none  # XCP-D has cleaned these images"]
    elif input_format.has_images:
        lines += [
            "",
            "# With no `clean`, this is done (without the confounds, for data denoised by ICA):",
            "# clean:",
        ]
        clean = default_clean(input_format, motion="motion" in proposal.settings)
        steps = clean.model_dump(mode="json", exclude_defaults=True)
        lines += [f"#   {key}: {_yaml(value)}" for key, value in steps.items()]
    elif input_format.has_series:
        lines += [
            "",
            "# With no `clean`, the series are used as they are. For example:",
            "# clean: {detrend: true, band: [0.008, null]}",
        ]
    lines += ["", "analyses:  # `fluxconn methods` lists the methods and their settings"]
    if windows:
        lines += _WINDOWS
    elif input_format.has_series:
        lines += [f"# {line}" for line in _WINDOWS]
    return "\n".join([*lines, *(f"# {line}" for line in _DISTANCES), ""])


def _offered_atlas(files: dict[str, Path], folder: Path) -> str:
    return _yaml({setting: _relative_to(folder, path) for setting, path in files.items()})


def _relative_to(folder: Path, value: Any) -> Any:
    """With paths as text, relative to the config's folder where they lie under it."""
    if isinstance(value, list):
        return [_relative_to(folder, item) for item in value]
    if isinstance(value, Path):
        return str(value.relative_to(folder) if value.is_relative_to(folder) else value)
    return value


def _yaml(value: Any) -> str:
    """On one line, quoted where it needs to be."""
    style = '"' if isinstance(value, str) and not value.isprintable() else None
    return yaml.safe_dump(
        [value], default_flow_style=True, default_style=style, width=math.inf, allow_unicode=True
    ).strip()[1:-1]
