"""Reruns the studies of config/studies, and writes their table and pictures into docs/findings.md.

    python validation/published.py DATA [--work FOLDER] [--only STUDY ...] [--cores N]

DATA holds a folder for each study, as that page describes. A study that is up to date is not run again.
With --only, the rows of the other studies stay as they are.
"""

import argparse
import re
import runpy
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import fluxconn
from fluxconn.config.yaml_file import read_yaml

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/findings.md"
HEADER = "| Published | fluxconn | Agree? |\n|---|---|---|\n"
AGREE, DISAGREE = "Yes", "**No**"


@dataclass(frozen=True)
class Claim:
    """outcome: from the study's results and its data to what fluxconn gives, and whether that agrees."""

    published: str
    outcome: Callable


def agrees(holds):
    return AGREE if holds else DISAGREE


def effect(analysis, feature):
    """One measure's row of the table of effects, and the same in words."""
    row = analysis.table("effects").set_index("measure").loc[feature]
    words = (
        f"{row.estimate:+.3f} (95% CI {row.ci_low:.3f} to {row.ci_high:.3f}; family-wise p = {row.p_fwe:.2g})"
    )
    return row, words


def weaker_in_autism(study, data):
    passed = study["harmonised"].table("effects").query("p_fwe <= 0.05")
    lower, higher = (passed["estimate"] < 0).sum(), (passed["estimate"] > 0).sum()
    words = (
        f"Lower in autism at {lower} edges and higher at {higher}, given age, sex and motion, and with the "
        "sites harmonised by ComBat"
    )
    return words, agrees(lower > higher)


def autism_predicted(study, data):
    summary = study["prediction"].summary
    words = (
        f"Balanced accuracy {summary['balanced_accuracy']:.0%}, AUC {summary['auc_within']:.2f} within "
        f"sites ({summary['auc_within_low']:.2f} to {summary['auc_within_high']:.2f}), in "
        f"{summary['subjects']} people, with each site left out in turn"
    )
    return words, agrees(summary["balanced_accuracy"] >= 0.67)


def frontoparietal_falls(study, data):
    row, words = effect(study["psilocybin"], "occupancy_7")
    return f"Their seventh state's share of the time changes by {words}", agrees(
        row.estimate < 0 and row.p_fwe <= 0.05
    )


def coherent_state_rises(study, data):
    row, words = effect(study["psilocybin"], "occupancy_1")
    verdict = AGREE if row.p_fwe <= 0.05 else "In direction, but it does not survive correction"
    return f"Their first state's share changes by {words}", verdict if row.estimate > 0 else DISAGREE


def placebo_differs(study, data):
    placebo, placebo_words = effect(study["placebo"], "occupancy_7")
    interaction, interaction_words = effect(study["interaction"], "occupancy_7")
    words = f"After placebo: {placebo_words}. Psilocybin's change less placebo's: {interaction_words}"
    if placebo.p_fwe <= 0.05:
        return words, DISAGREE
    return words, AGREE if interaction.p_fwe <= 0.05 else "Partly: the two changes are not shown to differ"


def agreement_with_events(analysis, events_of, tr):
    """The adjusted Rand index of states with conditions, over all frames in a condition, 5 s late."""
    states, conditions = [], []
    for _, path in analysis.table("state_paths").groupby(["subject", "run"], dropna=False):
        seconds = path["frame"].to_numpy() * tr - 5
        for event in pd.read_csv(events_of(path.iloc[0]), sep="\t").itertuples():
            inside = path["state"][(seconds >= event.onset) & (seconds < event.onset + event.duration)]
            states += inside.tolist()
            conditions += [event.trial_type] * len(inside)
    return adjusted_rand_score(conditions, states)


def states_weakly_aligned(study, data):
    def events(row):
        return data / f"nback/sub-{row['subject']}_run-{row['run']}_events.tsv"

    index, p = agreement_with_events(study["states"], events, 0.72), study["states"].summary["conditions_p"]
    words = f"Three states follow the conditions (p = {p:.2g}), with an adjusted Rand index of {index:.2f}"
    return words, agrees(p <= 0.05 and index < 0.5)


def changes_at_block_edges(study, data):
    points, near = study["changes"].table("cohort_change_points"), 0
    for point in points.itertuples():
        events = pd.read_csv(next((data / "nback").glob(f"*_run-{point.run}_events.tsv")), sep="\t")
        after = point.frame - np.r_[events["onset"], events["onset"] + events["duration"]] / 0.72
        near += ((after >= -3) & (after <= 14)).any()
    of_coupling = (points["kind"] != "activity").sum()
    words = (
        f"{len(points)} change points of the cohort, of which {near} lie from 3 frames before a block's edge "
        f"to 14 after. Coupling changes at {of_coupling}; the rest are changes of activity"
    )
    if not near > len(points) / 2:
        return words, DISAGREE
    return words, AGREE if of_coupling > len(
        points
    ) / 2 else "Partly: most are changes of activity, not of coupling"


def story_fades(study, data):
    story, rest = (study[name].summary["finding"] for name in ("story", "rest"))
    return f"{story['headline']} At rest, the least family-wise p is {rest['p']:.2g}", "Not the same test"


def tasks_tracked(study, data):
    index = agreement_with_events(study["states"], lambda row: data / "multitask/events.tsv", 1.5)
    words = (
        f"Four states, shared by all people, agree with the tasks at an adjusted Rand index of {index:.2f}"
    )
    return words, AGREE if index > 0.95 else "In kind, but short of perfect" if index > 0.5 else DISAGREE


def people_identified(study, data):
    share = study["pearson"].summary["identified"]
    return f"A person is identified from their other rest in {share:.0%} of attempts", agrees(share >= 0.9)


def few_edges_reliable(study, data):
    icc = study["pearson"].table("icc")["icc"]
    words = f"{(icc >= 0.6).mean():.0%} of edges have an ICC of 0.6 or more; the median is {icc.median():.2f}"
    return words, agrees((icc >= 0.6).mean() < 0.16)


# For each study: the analysis and the figure that the page shows, and the claims.
STUDIES = {
    "autism": (
        ("harmonised", "effects"),
        Claim(
            "Connections are both weaker and stronger in autism, and the weaker dominate (Di Martino et al. "
            "2014)",
            weaker_in_autism,
        ),
        Claim(
            "Autism is predicted with 67% accuracy, in 871 people at many sites (Abraham et al. 2017)",
            autism_predicted,
        ),
    ),
    "psilocybin": (
        ("psilocybin", None),
        Claim(
            "A frontoparietal state becomes rare after psilocybin (Lord et al. 2019)", frontoparietal_falls
        ),
        Claim("A state of global coherence becomes more common", coherent_state_rises),
        Claim("The placebo session validates the result", placebo_differs),
    ),
    "working_memory": (
        ("changes", None),
        Claim(
            "Hidden states are only weakly aligned with the task's conditions (Taghia et al. 2018)",
            states_weakly_aligned,
        ),
        Claim(
            "Pooling people finds changes of connectivity at the edges of blocks, in another task (Kundu et "
            "al. 2021)",
            changes_at_block_edges,
        ),
    ),
    "propofol": (
        ("story", None),
        Claim(
            "Under anaesthesia, auditory and frontoparietal systems respond less distinctly to a story (Naci "
            "et al. 2018)",
            story_fades,
        ),
    ),
    "four_tasks": (
        ("states", "state_paths"),
        Claim(
            "Each person's own states track their task almost perfectly (Gonzalez-Castillo et al. 2015)",
            tasks_tracked,
        ),
    ),
    "retest": (
        ("pearson", None),
        Claim(
            "A connectome identifies its owner across sessions, in other data (Finn et al. 2015)",
            people_identified,
        ),
        Claim(
            "Only 6% to 8% of edges are reliable enough to be called good, in other data (Tozzi et al. 2020)",
            few_edges_reliable,
        ),
    ),
}


def run(name, work, cores):
    config = shutil.copy(ROOT / f"config/studies/{name}.yaml", work)
    subprocess.run([sys.executable, "-m", "fluxconn", "run", config, "--cores", str(cores)], check=True)
    return work / read_yaml(Path(config))["output"]


def write(name, output, data):
    (analysis, figure), *claims = STUDIES[name]
    study = fluxconn.load(output)
    rows = "".join(
        "| {} | {} | {} |\n".format(claim.published, *claim.outcome(study, data)) for claim in claims
    )
    marks = f"<!-- {name} -->\n", "<!-- end -->"
    between = re.compile(f"{marks[0]}.*?{marks[1]}", re.DOTALL)
    PAGE.write_text(
        between.sub(lambda _: f"{marks[0]}\n{HEADER}{rows}\n{marks[1]}", PAGE.read_text("utf-8")), "utf-8"
    )
    figure = figure or next(iter(study[analysis].summary["about"]["figures"]))
    shrink = runpy.run_path(ROOT / "docs/shrink.py")["shrink"]
    shrink(output / f"analyses/{analysis}/figures/{figure}.png", ROOT / f"docs/figures/study_{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("demo/studies"), help="default: demo/studies")
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    (link := options.work / "data").unlink(missing_ok=True)
    link.symlink_to(options.data.resolve())
    for name in options.only:
        write(name, run(name, options.work, options.cores), options.data)
