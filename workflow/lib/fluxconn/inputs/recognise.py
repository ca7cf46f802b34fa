"""Recognises what a folder holds, and proposes the `input` section for it."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fluxconn.config.formats import FORMATS, Format
from fluxconn.config.input import ParticipantsFile
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.folders import bids_runs
from fluxconn.inputs.folders.propose import from_a_pipeline, refuse_unusable
from fluxconn.inputs.folders.propose_plain import from_images
from fluxconn.inputs.people.read import SUFFIXES, read_participants
from fluxconn.inputs.tables import propose
from fluxconn.inputs.tables.guess_pattern import PARTICIPANTS


@dataclass
class Proposal:
    """The `input` settings, a remark on some of them, the runs, and whether they are cleaned already.

    atlas: the settings for an atlas image that lies in the folder.
    """

    settings: dict[str, Any]
    remarks: dict[str, str] = field(default_factory=dict)
    runs: list[RunId] = field(default_factory=list)
    cleaned: bool = False
    atlas: dict[str, Path] | None = None

    @property
    def format_record(self) -> Format:
        return FORMATS[self.settings["format"]]


def recognise(root: Path) -> Proposal:
    if not root.is_dir():
        raise InputError(f"{root}: {'is not a folder' if root.exists() else 'does not exist'}.")
    if proposed := propose.from_a_tool(root):
        proposal = Proposal(*proposed)
    elif of_pipeline := from_a_pipeline(root):
        proposal = Proposal(*of_pipeline[0], cleaned=of_pipeline[1])
    elif proposed := from_images(root, only_normalised=True):
        proposal = Proposal(*proposed)
    else:
        refuse_unusable(root)
        proposal = Proposal(*(from_images(root) or propose.from_any_files(root)))
    if not proposal.format_record.brings_atlas:
        from fluxconn.inputs.folders.propose_atlas import atlas_in

        proposal.atlas = atlas_in(root)
    inner = proposal.settings["root"]
    folders = [root, inner, *(tree.root for tree in bids_runs.raw_trees(inner))]
    tables_found = [
        path for folder in folders for path in sorted(folder.iterdir()) if PARTICIPANTS.search(path.name)
    ]
    for path in tables_found:
        if path.suffix.lower() in SUFFIXES:
            with suppress(InputError):
                read_participants(ParticipantsFile(file=path), proposal.runs)
                known = proposal.settings.get("participants")
                proposal.settings["participants"] = [path, known] if known else path
                break
    return proposal
