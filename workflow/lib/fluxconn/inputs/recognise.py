"""Recognises what a folder holds, and proposes the `input` section for it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fluxconn.config.formats import FORMATS, Format
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.folders import bids_runs
from fluxconn.inputs.folders.propose import from_a_pipeline, refuse_unusable
from fluxconn.inputs.folders.propose_plain import from_images
from fluxconn.inputs.people.site_trs import column_of_trs
from fluxconn.inputs.propose_companions import events_and_motion
from fluxconn.inputs.propose_people import loose_tables, tables_of_people
from fluxconn.inputs.tables import propose
from fluxconn.inputs.tables.guess_pattern import walk
from fluxconn.inputs.tables.pattern import find_files


@dataclass
class Proposal:
    """The `input` settings, a remark on some of them, the runs, and whether they are cleaned already.

    atlas: the settings for an atlas image that lies in the folder.
    unused: tables that lie beside the data, and that no setting names.
    """

    settings: dict[str, Any]
    remarks: dict[str, str] = field(default_factory=dict)
    runs: list[RunId] = field(default_factory=list)
    cleaned: bool = False
    atlas: dict[str, Path] | None = None
    unused: list[Path] = field(default_factory=list)

    @property
    def format_record(self) -> Format:
        return FORMATS[self.settings["format"]]

    @property
    def lacks_tr(self) -> bool:
        """Whether the runs are series, and neither their format nor a setting is sure to give their TR."""
        is_known = self.format_record.states_tr or {"tr", "tr_column"} & set(self.settings)
        return self.format_record.has_series and not is_known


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
    if proposal.format_record.is_plain_tables and proposal.format_record.has_series:
        _add_events_and_motion(proposal)
    if not proposal.format_record.brings_atlas:
        from fluxconn.inputs.folders.propose_atlas import atlas_in

        proposal.atlas = atlas_in(root)
    inner = proposal.settings["root"]
    tables = loose_tables([root, inner, *(tree.root for tree in bids_runs.raw_trees(inner))], proposal.runs)
    _add_people(proposal, tables)
    if proposal.format_record.is_plain_tables:
        proposal.unused = _unused(proposal, tables)
    return proposal


def _add_events_and_motion(proposal: Proposal) -> None:
    settings = proposal.settings
    root, pattern = settings["root"], settings["pattern"]
    files = find_files(root, pattern, needs_subject=False)
    if runs := {run: files[run] for run in proposal.runs if run in files}:
        proposal.settings = settings | events_and_motion(root, pattern, runs, walk(root))


def _add_people(proposal: Proposal, tables: list[Path]) -> None:
    """Adds the tables about the participants, and their column of TRs where nothing else gives those."""
    settings = proposal.settings
    known = [settings["participants"]] if "participants" in settings else []
    found = tables_of_people([path for path in tables if path not in known], proposal.runs)
    if paths := [*found, *known]:
        settings["participants"] = paths if paths[1:] else paths[0]
    if not proposal.lacks_tr:
        return
    for path, people in found.items():
        if column := column_of_trs(people, proposal.runs):
            settings["tr_column"], proposal.remarks["tr_column"] = column, f"a column of {path.name}"
            return


def _unused(proposal: Proposal, tables: list[Path]) -> list[Path]:
    settings = proposal.settings
    root, people = settings["root"], settings.get("participants")
    used = {
        *(people if isinstance(people, list) else [people]),
        *(proposal.atlas or {}).values(),
        *find_files(root, settings["pattern"], needs_subject=False).values(),
        settings.get("regions"),
        root / settings.get("events", ""),
    }
    return [path for path in tables if path not in used]
