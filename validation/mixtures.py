"""Accuracy of idpac and idpmac, for docs/validation/mixtures.md.

    python validation/mixtures.py example    the authors' example cohort, beside oracles
    python validation/mixtures.py sampler    the paper's Monte Carlo EM, given the true segments
    python validation/mixtures.py real       two real cohorts with known task changes
    python validation/mixtures.py null       edges that do not change, at a network's change point

They read the cohorts of tests/kundu_example.py and tests/known_cohorts.py.
"""

import argparse
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.correlation import (
    edge_names,
    edges_of,
    matrices_from_edges,
    standardise,
    to_correlation,
    to_partial,
)
from fluxconn.core.data import as_series
from fluxconn.methods._population import refit
from fluxconn.methods._population.mixture import VARIANCE
from fluxconn.papers.simulate import kundu_scores as scores
from fluxconn.pipeline.engine.analyse import complete, start

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import known_cohorts
from kundu_example import load_example

rng = np.random.default_rng(0)


def points_of(result, cohort):
    table = result.tables["change_points"].data
    return [table["frame"][table["subject"] == subject].to_numpy(int) for subject in cohort.subjects]


def accuracy(truth, matrices, partial=True):
    """matrices: frames x regions x regions for each subject."""
    rows = [
        (
            scores.squared_error(edges_of(own), truth.correlations(subject)),
            scores.f1_over_time(edges_of(to_partial(own)), truth.partial_correlations(subject)).mean()
            if partial
            else np.nan,
        )
        for subject, own in enumerate(matrices)
    ]
    return dict(zip(("error", "F1"), np.mean(rows, axis=0), strict=True))


def edge_scores(truth, found):
    true = [own for subject in range(40) for own in scores.edge_change_points(truth.correlations(subject))]
    return dict(
        zip(("edge sensitivity", "false an edge"), scores.change_point_scores(found, true), strict=True)
    )


def true_states(truth):
    """For each group and segment number, all the frames that have it."""
    frames = {}
    for series, group, points in zip(truth.series, truth.groups, truth.change_points, strict=True):
        for number, rows in enumerate(np.split(series, points)):
            frames.setdefault((group, number), []).append(rows)
    return {state: np.vstack(rows) for state, rows in frames.items()}


def oracles(truth):
    """Given the true change points, and which segments share a network."""
    states, matrices, sparse, found = true_states(truth), [], [], []
    for group, points in zip(truth.groups, truth.change_points, strict=True):
        pools = [states[group, number] for number in range(len(points) + 1)]
        own, sizes = np.array([np.corrcoef(rows.T) for rows in pools]), np.array(list(map(len, pools)))
        labels = np.searchsorted(points, np.arange(300), side="right")
        matrices.append(own[labels])
        sparse.append(matrices_from_edges(np.array(list(map(refit.sparse, edges_of(own), sizes))))[labels])
        jumps, worth = np.diff(np.arctanh(edges_of(own)), axis=0), 1 / (1 / sizes[1:] + 1 / sizes[:-1])
        found += [points[changed] for changed in np.transpose(list(map(refit.changed_edges, jumps, worth)))]
    yield "oracle", accuracy(truth, matrices) | edge_scores(truth, found)
    yield "oracle, sparse", accuracy(truth, sparse)
    yield (
        "every edge at every true point",
        edge_scores(truth, [p for p in truth.change_points for _ in range(190)]),
    )


def example():
    truth = load_example()
    rows = dict(oracles(truth))
    for name, covariates in (("idpac", 2), ("idpmac", 2), ("idpac", 0), ("idpmac", 0)):
        settings = {"covariates": ["x1", "x2"][:covariates], "permutations": 0, "edge_change_points": True}
        method, _ = start(name, truth.series, participants=truth.covariates, settings=settings)
        result, cohort = complete(method), method.cohort
        table = edge_names(cohort.regions).reset_index().merge(result.tables["edge_change_points"].data)
        listed = table.groupby(["subject", "index"])["frame"].agg(list).to_dict()
        found = [listed.get((subject, edge), []) for subject in cohort.subjects for edge in range(190)]
        label = name + ", no covariates" * (not covariates)
        rows[label] = accuracy(truth, (result.networks(run).dense() for run in cohort.runs))
        rows[label] |= edge_scores(truth, found)
        points = scores.change_point_scores(points_of(result, cohort), truth.change_points)
        rows[label] |= dict(zip(("sensitivity", "false a subject"), points, strict=True))
        by_frame = (matrices_from_edges(method._by_frame(run).astype(float)) for run in range(40))
        rows[label + ", frames"] = accuracy(truth, by_frame, name == "idpmac")
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4f}".format, na_rep=""))


def gibbs_sweep(precisions, frames, atom, alpha):
    """Draw each column of frames x regions x regions in turn (Kundu et al., section 3.2; Wang 2012)."""
    count, size = frames.shape
    for v in range(size):
        rest = np.delete(np.arange(size), v)
        inverse, rate = np.linalg.inv(precisions[:, rest][:, :, rest]), frames[:, v] ** 2 + alpha
        curvature = rate[:, None, None] * inverse + np.eye(size - 1) * 2 / VARIANCE
        noise = np.linalg.cholesky(curvature) @ rng.standard_normal((count, size - 1, 1))
        pull = 2 * atom[v, rest] / VARIANCE - frames[:, [v]] * frames[:, rest]
        column = np.linalg.solve(curvature, pull[:, :, None] + noise)
        precisions[:, v, rest] = precisions[:, rest, v] = column[:, :, 0]
        precisions[:, v, v] = rng.gamma(1.5, 2 / rate) + (column.swapaxes(1, 2) @ inverse @ column)[:, 0, 0]


def sampler(passes=25, draws=2, averaged=20):
    """Each state has one atom, which starts at the truth. The authors make 25 passes or more, of 2 draws."""
    truth = load_example()
    states = true_states(truth)
    print("alpha\tstate\terror\terror of zero\tF1\tsize relative to the truth")
    for alpha, group in ((1.0, 0), (1.0, 2), (0.25, 0), (0.25, 2)):
        frames = standardise(states[group, 0])[:200]
        true = to_correlation(np.linalg.inv(truth.precisions[10 * group][0]))
        atom = np.linalg.inv(true)
        precisions = np.tile(atom, (len(frames), 1, 1))
        for number in [draws] * passes + [averaged]:
            mean = 0
            for _ in range(number):
                gibbs_sweep(precisions, frames, atom, alpha)
                mean = mean + precisions / number
            atom = mean.mean(axis=0)
        partial, true_partial = -edges_of(to_correlation(mean)), edges_of(to_partial(true))
        error = scores.squared_error(edges_of(to_correlation(np.linalg.inv(mean))), edges_of(true))
        f1 = scores.f1_over_time(partial, true_partial[None]).mean()
        slope = partial.mean(axis=0) @ true_partial / (true_partial @ true_partial)
        print(alpha, group, *(f"{x:.3f}" for x in (error, np.mean(edges_of(true) ** 2), f1, slope)), sep="\t")


def task_changes(labels, slack):
    """The first and last frame at which a change of task may be placed. Unscored frames lie between tasks."""
    scored = np.flatnonzero(labels >= 0)
    return [(a + 1 - 2, b + slack) for a, b in pairwise(scored) if labels[a] != labels[b]]


def real(regions=40):
    print("cohort\tmethod\tchanges\tfound\tby chance\tother points a person")
    cohorts = {"four tasks": known_cohorts.four_tasks(rng, roll=False), "spliced": known_cohorts.spliced(rng)}
    for label, known in cohorts.items():
        picked = np.linspace(0, known.series[0].shape[1] - 1, regions).round().astype(int)
        series = [run[:, picked] for run in known.series[:12]]
        spans = [task_changes(labels, round(10 / known.tr)) for labels in known.labels[:12]]

        def hits(points, spans=spans):
            pairs = zip(points, spans, strict=True)
            return sum(((a <= own) & (own <= b)).any() for own, true in pairs for a, b in true)

        for name in ("idpac", "idpmac"):
            method, _ = start(name, series, known.tr, settings={"permutations": 0})
            points, frames = points_of(complete(method), method.cohort), len(series[0])
            chance = np.mean(
                [hits([(own + rng.integers(frames)) % frames for own in points]) for _ in range(200)]
            )
            other = (sum(map(len, points)) - hits(points)) / len(series)
            print(
                label,
                name,
                sum(map(len, spans)),
                hits(points),
                f"{chance:.1f}",
                f"{other:.1f}",
                sep="\t",
                flush=True,
            )


def null(cohorts=100, people=12, regions=10):
    """Half of the regions change at frame 100. People differ in the edges among the rest, which do not."""
    print("people differ by\tchange points with any false edge\tfalse share of the edges found\tpower")
    still, moving = (
        edges_of(np.outer(own, own)) for own in (np.arange(regions) >= 5, np.arange(regions) < 5)
    )
    for spread in (0, 0.15, 0.4):
        flags = []
        for _ in range(cohorts):
            segments = []
            for _ in range(people):
                values = rng.standard_normal((200, regions))
                values[:, 5:] = values[:, 5:] @ (np.eye(5) + spread * rng.standard_normal((5, 5)))
                values[100:, :5] += 0.65 * rng.standard_normal((100, 1))
                values[rng.random(200) < 0.1] = np.nan
                segments.append(refit.run_segments(as_series(values), np.array([100])))
            stacked = (np.concatenate([own[key] for own in segments]) for key in ("spans", "edges", "sizes"))
            pool = refit.Segments(np.repeat(np.arange(people), 2), *stacked)
            jumps = pool.jumps(np.arange(1, 2 * people, 2))
            flags += [refit.changed_edges(*jumps.pooled(person)) for person in range(people)]
        flags = np.array(flags)
        share = np.mean(flags[:, ~moving].sum(axis=1) / np.maximum(flags.sum(axis=1), 1))
        print(
            spread,
            *(f"{x:.3f}" for x in (flags[:, still].any(axis=1).mean(), share, flags[:, moving].mean())),
            sep="\t",
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (example, sampler, real, null)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
