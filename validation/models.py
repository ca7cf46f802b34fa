"""False-positive rates and power of the linear model's tests, on real connectomes.

    python validation/models.py DATA small|sites|overall|curves|pairs|visits

DATA holds the folders abide, cni-rest and song. The results are in docs/validation/models.md.
"""

import argparse
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

from fluxconn.core.correlation import edges_of
from fluxconn.stats.design import Design
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import Runner

NULL_STUDIES, PLANTED_STUDIES, DRAWS = 400, 100, 199
DEFAULT_DRAWS = 9999
NUISANCE = ["age", "sex", "mean_fd"]


def fisher(series):
    return np.arctanh(edges_of(np.corrcoef(series, rowvar=False)))


def abide(data):
    """The 399 people of config/studies/autism.yaml, and their 19,900 edges."""
    people = pd.read_csv(data / "abide/phenotypes.csv").set_index("SUB_ID")
    passed = people[["qc_rater_1", "qc_anat_rater_3", "qc_func_rater_3"]].eq("OK").all(axis=1)
    passed &= people[["qc_anat_rater_2", "qc_func_rater_2"]].isin(["OK", "maybe"]).all(axis=1)
    passed &= people["func_mean_fd"] <= 0.2
    edges = {}
    for path in sorted((data / "abide/series").glob("*.npy")):
        subject, series = int(re.search(r"00\d{5}", path.name)[0]), np.load(path).astype(float)
        if passed[subject] and series.std(axis=0).all():
            edges[subject] = fisher(series).astype(np.float32)
    names = {"DX_GROUP": "diagnosis", "AGE_AT_SCAN": "age", "SEX": "sex", "SITE_ID": "site"}
    table = people.loc[list(edges)].rename(columns=names | {"func_mean_fd": "mean_fd"})
    return table[["diagnosis", "site", *NUISANCE]].reset_index(drop=True), np.array(list(edges.values()))


def two_rests(data):
    """For each person, two runs of frames x 10 regions."""
    folders = [
        path for path in sorted((data / "song").glob("sub-*")) if len(list(path.glob("rest?.mat"))) == 2
    ]
    return [[loadmat(path / f"rest{n}.mat")["ts"][:, ::20].astype(float) for n in (1, 2)] for path in folders]


def run(values, design, rng, draws=DRAWS, site=None, overall=False):
    features = Features(table=pd.DataFrame({"feature": range(values.shape[1])}), subject="connectivity")
    return Runner(design, draws, lambda *_: rng, site).test(Measured(values, features, overall=overall))


def tally(name, study, studies):
    """`study` takes a random stream, and gives a p under each of some names."""
    rng, found = np.random.default_rng(list(name.encode())), Counter()
    for _ in range(studies):
        found.update({test: int(p <= 0.05) for test, p in study(rng).items()})
    print(name, *(f"{test}: {hits}/{studies}" for test, hits in found.items()), sep="\t", flush=True)


def damaged(series, rng):
    """The first half of a run, with a tenth of its frames censored."""
    half = series[: len(series) // 2]
    return half[rng.random(len(half)) > 0.1]


def small(data):
    """8, 12 and 20 people, 45 edges, the default draws. The effect is in one edge, in its SDs."""
    children = [
        np.loadtxt(path, delimiter=",")[:90:9].T for path in sorted(data.glob("cni-rest/sub-*/*.csv"))
    ]
    rng, adults = np.random.default_rng(0), two_rests(data)
    groups = np.array([[fisher(series), fisher(damaged(series, rng))] for series in children])
    pairs = np.array([[[fisher(rest), fisher(damaged(rest, rng))] for rest in rests] for rests in adults])

    def between(people, unequal, size, rng):
        exposed = np.arange(people) % 2
        values = groups[rng.choice(len(groups), people, replace=False), exposed * unequal]
        edge = rng.integers(45)
        values[:, edge] += size * groups[:, 0, edge].std() * exposed
        return values, Design(pd.DataFrame({"x": 1.0 * exposed}), np.arange(people), ["x"]), edge

    def paired(people, unequal, size, rng):
        person, exposed = np.divmod(np.arange(2 * people), 2)
        rest = (exposed + rng.integers(2, size=people)[person]) % 2
        values = pairs[rng.choice(len(pairs), people, replace=False)[person], rest, exposed * unequal]
        edge = rng.integers(45)
        values[:, edge] += size * np.diff(pairs[:, :, 0, edge]).std() * exposed
        return values, Design(pd.DataFrame({"x": 1.0 * exposed}), person, ["x"]), edge

    for make, size in ((between, 4), (paired, 2)):
        for people in (8, 12, 20):
            for unequal, planted, studies in ((0, 0, 200), (1, 0, 200), (0, size, 50), (1, size, 50)):

                def study(rng, arguments=(people, unequal, planted), make=make):
                    values, design, edge = make(*arguments, rng)
                    features = Features(table=pd.DataFrame(), subject="")
                    effects = Runner(design, DEFAULT_DRAWS, lambda *_: rng).effects(
                        Measured(values, features)
                    )
                    return {"p_fwe": effects.p_fwe[0, edge] if arguments[2] else effects.p_fwe.min()}

                tally(f"{make.__name__}, {people} people, unequal {unequal}, d {planted}", study, studies)


def sites(data):
    """Made-up groups, 20% or 80% of each site. Planted: 0.9 SD in one edge."""
    table, edges = abide(data)
    for people in (399, 60):
        for size, studies in ((0, NULL_STUDIES), (0.9 if people > 100 else 2, PLANTED_STUDIES)):

            def study(rng, people=people, size=size):
                rows = rng.choice(len(table), people, replace=False)
                chosen, values = table.iloc[rows], edges[np.ix_(rows, rng.choice(edges.shape[1], 300, False))]
                site = pd.factorize(chosen["site"])[0]
                group = 1.0 * (rng.random(people) < np.where(site % 2, 0.8, 0.2))
                values[:, 0] += size * values[:, 0].std() * group
                design = Design(chosen.assign(x=group), np.arange(people), ["x"], NUISANCE, blocks=site)
                test = run(values, design, rng, site="site", overall=True)
                ignoring = run(values, Design(design.table, design.people, ["x"], NUISANCE), rng)
                if size:
                    return {"site": test.effects.p_fwe[0, 0]}
                return {"site": test.p(), "overall": test.overall["p"].item(), "sites ignored": ignoring.p()}

            tally(f"{people} people, d {size}", study, studies)


def overall(data):
    """The real diagnosis in 100 people, against the same shuffled within sites."""
    table, edges = abide(data)
    for people, shuffled, studies in ((100, False, 100), (100, True, 200), (20, True, 400)):

        def study(rng, people=people, shuffled=shuffled):
            pool = np.flatnonzero(
                table["site"].isin(["NYU", "USM"]) if people < 50 else table["site"].notna()
            )
            rows = rng.choice(pool, people, replace=False)
            chosen = table.iloc[rows].reset_index(drop=True)
            if shuffled:
                chosen["diagnosis"] = chosen.groupby("site")["diagnosis"].transform(rng.permutation)
            design = Design(chosen, np.arange(people), ["diagnosis"], NUISANCE, blocks=chosen["site"])
            test = run(edges[rows], design, rng, overall=True)
            return {"strongest edge": test.p(), "overall": test.overall["p"].item()}

        tally(f"{people} people, {'shuffled' if shuffled else 'real'} diagnosis", study, studies)


def curves(data):
    """Real ages, shuffled within sites. Each edge rises with them in a line. Planted is an inverted U."""
    table, edges = abide(data)
    for people in (200, 30):
        for size, studies in ((0, NULL_STUDIES), (0.6 if people > 100 else 1.5, PLANTED_STUDIES)):

            def study(rng, people=people, size=size):
                rows = rng.choice(len(table), people, replace=False)
                chosen = table.iloc[rows].reset_index(drop=True)
                chosen["x"] = x = chosen.groupby("site")["age"].transform(rng.permutation).to_numpy()
                values = edges[np.ix_(rows, rng.choice(edges.shape[1], 100, False))].astype(float)
                bend = (x - x.mean()) ** 2
                values[:, 0] -= size * values[:, 0].std() * bend / bend.std()
                straight = values + 0.02 * x[:, None]
                tests = {
                    term: run(given, Design(chosen, np.arange(people), [term], blocks=chosen["site"]), rng)
                    for term, given in (("x^2", straight), ("spline(x)", values))
                }
                return {term: test.effects.p_fwe[0, 0] if size else test.p() for term, test in tests.items()}

            tally(f"{people} people, bend {size}", study, studies)


def pairs(data):
    """Three made-up groups, of which c differs in one edge. A finding for b against a is false."""
    table, edges = abide(data)
    for people, size in ((150, 1), (24, 3)):
        for planted, studies in ((0, NULL_STUDIES), (size, NULL_STUDIES)):

            def study(rng, people=people, planted=planted):
                rows = rng.choice(len(table), people, replace=False)
                chosen = table.iloc[rows].assign(x=np.resize(list("abc"), people))
                values = edges[np.ix_(rows, rng.choice(edges.shape[1], 100, False))]
                values[:, 0] += planted * values[:, 0].std() * (chosen["x"] == "c").to_numpy()
                contrasts = run(values, Design(chosen, np.arange(people), ["x"], ["age"]), rng).contrasts
                true = (contrasts["feature"] == 0) & contrasts["contrast"].str.startswith("c") & bool(planted)
                return {"false": contrasts["p_fwe"][~true].min(), "true": contrasts["p_fwe"][true].min()}

            tally(f"{people} people, d {planted}", study, studies)


def visits(data):
    """27 adults with made-up ages, of whom some return. An effect at one level is none at the other."""
    rests = np.array([[fisher(rest) for rest in person] for person in two_rests(data)])
    for returning in (8, 27):
        for level, studies in (("", NULL_STUDIES), ("between", 200), ("within", 200)):

            def study(rng, returning=returning, level=level):
                person = np.r_[np.arange(len(rests)), rng.choice(len(rests), returning, replace=False)]
                visit = 1 * (np.arange(len(person)) >= len(rests))
                values = rests[person, (visit + rng.integers(2, size=len(rests))[person]) % 2]
                age = rng.uniform(8, 20, len(rests))[person] + visit * rng.uniform(0.8, 1.3, len(person))
                design = Design(pd.DataFrame({"age": age}), person, ["between(age)", "within(age)"])
                if level:
                    column = design.columns([f"{level}(age)"])[:, 0]
                    size = (
                        values[:, 0].std() / column.std()
                        if level == "between"
                        else 2.5 * np.diff(rests[..., 0]).std()
                    )
                    values[:, 0] += size * column
                p_fwe = run(values, design, rng, 499).effects.p_fwe
                true = np.zeros(p_fwe.shape, dtype=bool)
                true[int(level == "within"), 0] = bool(level)
                return {"false": p_fwe[~true].min(), "true": p_fwe[true].min(initial=1)}

            tally(f"{returning} return, effect {level or 'none'}", study, studies)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (small, sites, overall, curves, pairs, visits)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", nargs="+", choices=list(studies))
    options = parser.parse_args()
    for name in options.studies:
        studies[name](options.data)
