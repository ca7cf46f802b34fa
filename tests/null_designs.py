"""Designs that have given false findings, built on any series. The null is true unless an effect is planted.

Each person's series comes in a few versions, such as whole and censored, and a study takes one of them.
So a method can be fitted once to all versions, and its test repeated on many studies.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

AGES = ((7, 12), (8, 18), (12, 40), (20, 55))
SITE_SHARES = (0.0, 0.4, 0.1, 0.5)


def share_signal(values, regions, share):
    """These regions take a share of their variance from the last one's series, backwards."""
    z = (values - values.mean(axis=0)) / values.std(axis=0)
    share = np.broadcast_to(share, len(z))[:, None]
    z[:, regions] = np.sqrt(1 - share) * z[:, regions] + np.sqrt(share) * z[::-1, -1:]
    return z


def plant(values, rng, share):
    """Four regions have this share of their variance in common, in every other block of 40 frames."""
    on = (np.arange(len(values)) + rng.integers(80)) // 40 % 2
    return share_signal(values, slice(0, 4), share * on)


def switch(values, rng, share, first, second):
    """Two states that last so many frames. Four regions share a signal, which two invert in the second."""
    signs = np.where(
        (np.arange(len(values)) + rng.integers(first + second)) % (first + second) < first, 1, -1
    )
    turned = np.where(np.arange(values.shape[1]) < 2, signs[:, None], 1)
    return turned * share_signal(turned * (values - values.mean(axis=0)), slice(0, 4), share)


EFFECTS = {
    "network": (lambda values, *_: values, plant),
    "dwell": (partial(switch, first=10, second=10), partial(switch, first=40, second=40)),
    "occupancy": (partial(switch, first=40, second=40), partial(switch, first=60, second=20)),
}
"""What is done to the series of those who are not exposed, and of those who are."""


def censor(values, rng, share):
    return np.where(rng.random((len(values), 1)) < share, np.nan, values)


@dataclass(frozen=True)
class Scenario:
    """alter: from a series, its person's number and its version to what was recorded.

    draw: from the number of people to a row for each run: person, version, exposed and the covariates.
    """

    alter: Callable
    draw: Callable
    versions: int = 2
    tested: str = "group"
    adjust: list = field(default_factory=list)
    within: bool = False

    def pool(self, people, rng, share=0.5, effect="network"):
        """Every run that a study could take, by (person, version, planted). `people` holds lists of runs."""
        runs = {}
        for person, own in enumerate(people):
            for version in range(self.versions):
                values, seed = own[version if self.within else 0], rng.integers(2**32)
                for planted, series in enumerate([change(values, rng, share) for change in EFFECTS[effect]]):
                    runs[person, version, planted] = self.alter(
                        series, person, version, np.random.default_rng(seed)
                    )
        return runs

    def study(self, people, rng, planted):
        """The keys of its runs in the pool, and their covariates."""
        table = self.draw(people, rng)
        keys = list(zip(table["person"], table["version"], table["exposed"] * int(planted), strict=True))
        return keys, table


def _groups(share):
    def draw(people, rng):
        patient = rng.permutation(people) < round(share * people)
        group = np.where(patient, "patient", "control")
        return pd.DataFrame(
            {"person": range(people), "version": patient * 1, "exposed": patient, "group": group}
        )

    return draw


def _crossover(people, rng):
    table = pd.DataFrame({"person": np.arange(2 * people) // 2, "version": np.arange(2 * people) % 2})
    table["exposed"] = rng.integers(2, size=people)[table["person"]] == table["version"]
    table["drug"] = np.where(table["exposed"], "on", "off")
    return table.drop(2 * rng.choice(people, 2, replace=False) + rng.integers(2, size=2)).reset_index(
        drop=True
    )


def _ages(people, rng):
    site, place = np.arange(people) % 4, rng.random(people)
    low, high = np.array(AGES)[site].T
    columns = {
        "exposed": place > 0.5,
        "age": low + place * (high - low),
        "site": np.array(list("abcd"))[site],
    }
    return pd.DataFrame({"person": range(people), "version": 0} | columns)


def _coded(people, rng):
    site = np.arange(people) % 4
    patient = rng.random(people) < np.where(site % 2, 0.8, 0.2)
    columns = {"exposed": patient, "group": np.where(patient, "patient", "control"), "site": site + 1.0}
    return pd.DataFrame({"person": range(people), "version": 0} | columns)


def _halved(values, person, version, rng):
    return values[: len(values) // 2] if version else values


def _at_site(values, person, version, rng):
    return share_signal(values, slice(3, 7), SITE_SHARES[person % 4])


SCENARIOS = {
    "censored": Scenario(
        lambda values, person, version, rng: censor(values, rng, 0.05 * version), _groups(0.5)
    ),
    "crossover": Scenario(lambda values, *_: values, _crossover, tested="drug", within=True),
    "shorter": Scenario(_halved, _groups(0.5)),
    "few_short": Scenario(_halved, _groups(0.15)),
    "site_ages": Scenario(_at_site, _ages, 1, "age", ["site"]),
    "coded_sites": Scenario(_at_site, _coded, 1, adjust=["site"]),
    "static": Scenario(
        lambda values, person, version, rng: share_signal(values, slice(3, 7), 0.4 * version), _groups(0.5)
    ),
}
"""`static` is a null only for a method that claims to test change over time."""


def as_input(runs, keys, table, scenario):
    """The data and participants of `fluxconn.analyse`."""
    names = [(f"{person:04}", str(version) * scenario.within) for person, version, _ in keys]
    index = pd.MultiIndex.from_tuples(names) if scenario.within else [name for name, _ in names]
    return {name: runs[key] for name, key in zip(names, keys, strict=True)}, table.set_axis(index)
