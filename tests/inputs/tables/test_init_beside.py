"""What `init` makes of the files that lie beside a folder's series."""

import numpy as np
import yaml

from fluxconn.cli import main
from fluxconn.inputs.recognise import recognise

SUBJECTS = ("1", "2", "3", "4")
EVENTS = "onset\tduration\ttrial_type\n0\t20\trest\n20\t20\ttap\n"


def write_series(folder, frames_by_task, regions=6):
    rng = np.random.default_rng(0)
    for subject in SUBJECTS:
        for task, frames in frames_by_task.items():
            np.save(folder / f"sub-{subject}_task-{task}.npy", rng.normal(size=(frames, regions)))


def test_tables_of_people_are_known_by_their_ids_whatever_their_names(tmp_path, capsys):
    write_series(tmp_path, {"pre": 40, "post": 40})
    rows = [f"sub-{subject}\t{task}\t{task}" for subject in SUBJECTS for task in ("pre", "post")]
    (tmp_path / "design.tsv").write_text("\n".join(["participant_id\ttask\ttime", *rows]))
    (tmp_path / "design_copy.tsv").write_text((tmp_path / "design.tsv").read_text())
    (tmp_path / "scanner.csv").write_text("SUB_ID,TR\n1,2\n2,2\n3,1.5\n4,1.5\n")
    (tmp_path / "volumes.csv").write_text("id,voxels\n1,20\n2,31\n3,15\n4,18\n5,40\n6,9\n")
    (tmp_path / "events.tsv").write_text(EVENTS)
    assert main(["init", str(tmp_path), "--output", str(tmp_path / "config.yaml")]) == 0
    written = yaml.safe_load((tmp_path / "config.yaml").read_text())["input"]
    assert written["participants"] == ["design.tsv", "scanner.csv"]
    assert written["tr_column"] == "TR"
    assert "events" not in written  # It cannot be told which of the two tasks it is for.
    said = capsys.readouterr().out
    assert "design_copy.tsv, events.tsv" in said and "volumes.csv" in said
    assert "set input.tr" not in said


def test_events_and_regions_are_found(tmp_path):
    write_series(tmp_path, {"motor": 40})
    (tmp_path / "regions.tsv").write_text("name\n" + "\n".join("abcdef"))
    (tmp_path / "other_rois.tsv").write_text("name\n" + "\n".join("abc"))
    (tmp_path / "events.tsv").write_text(EVENTS)
    proposal = recognise(tmp_path)
    assert proposal.settings["events"] == "events.tsv"
    assert proposal.settings["regions"] == tmp_path / "regions.tsv"
    assert proposal.unused == [tmp_path / "other_rois.tsv"]
    (tmp_path / "events.tsv").unlink()
    for subject in SUBJECTS:
        (tmp_path / f"sub-{subject}_task-motor_events.tsv").write_text(EVENTS)
    assert recognise(tmp_path).settings["events"] == "sub-{subject}_task-{task}_events.tsv"


def test_runs_shorter_than_their_regions_are_told_by_their_lengths(tmp_path):
    write_series(tmp_path, {"rest": 45, "story": 30}, regions=50)
    proposal = recognise(tmp_path)
    assert proposal.settings["layout"] == "time_by_region"
    assert len(proposal.runs) == 8 and "select" not in proposal.settings
