"""Follows what an analysis numbers, such as its states, through the combinations of `vary`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL
from fluxconn.core.numbered import Numbered
from fluxconn.core.result import Table
from fluxconn.core.wording import count
from fluxconn.measures.clustering import unit_rows

# Each half of a state that has split in two still correlates with the whole at about 0.65.
_SAME = 0.5


@dataclass(frozen=True, eq=False)
class Matching:
    """Each of these has an entry for each combination.

    choices: its varied settings' values. numbered: what it found. rows: its `Tested.rows`.
    """

    choices: Sequence[Mapping[str, str | float]]
    numbered: Sequence[Numbered]
    rows: Sequence[pd.DataFrame]

    @cached_property
    def _matches(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each combination: each thing's place in the common numbering, and its resemblance to its match.

        Things are matched one to one with the latest version of each so far. One with no match is new.
        """
        from scipy.optimize import linear_sum_assignment

        latest, matches = np.empty((0, self.numbered[0].signatures.shape[1])), []
        for found in self.numbered:
            signatures = unit_rows(found.signatures.astype(float))
            cosines = signatures @ latest.T
            places, resemblance = np.full(len(signatures), -1), np.full(len(signatures), np.nan)
            pairs = linear_sum_assignment(np.where(cosines >= _SAME, cosines, 0), maximize=True)
            for thing, place in zip(*pairs, strict=True):
                if cosines[thing, place] >= _SAME:
                    places[thing], resemblance[thing] = place, cosines[thing, place]
            is_new = places < 0
            places[is_new] = len(latest) + np.arange(is_new.sum())
            latest = np.vstack([latest, signatures[is_new]])
            latest[places] = signatures
            matches.append((places, resemblance))
        return matches

    @cached_property
    def things(self) -> pd.DataFrame:
        """A row for each thing in each combination."""
        noun, tables = self.numbered[0].noun, []
        for index, (places, resemblance) in enumerate(self._matches):
            columns = {noun: np.arange(len(places)) + 1, "matched": places + 1}
            columns |= {"name": np.array(self.numbered[index].names), "resemblance": resemblance}
            tables.append(self._with_choices(index, pd.DataFrame(columns)))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """A row for each test of a covariate in each combination. `effect` is in the common numbering."""
        noun, tables = self.numbered[0].noun, []
        first_names = self.things.drop_duplicates("matched").set_index("matched")["name"]
        for index, (places, _) in enumerate(self._matches):
            names, labels = {}, {}
            for feature, (name, label, things) in self.numbered[index].features.items():
                numbers = [int(places[thing]) + 1 for thing in things]
                names[feature] = name.format(*numbers)
                labels[feature] = label.format(*(f"{noun} {n} ({first_names[n]})" for n in numbers))
            rows = self.rows[index]
            rows = rows[rows["feature"].isin(names.keys()) & (rows["covariate"] != "")]
            rows = rows.assign(effect=rows["feature"].map(names), label=rows["feature"].map(labels))
            columns = ["covariate", "effect", "label", "feature", "estimate", "ci_low", "ci_high", "unit"]
            tables.append(self._with_choices(index, rows[[*columns, "t", "F", "p"]]))
        return pd.concat(tables, ignore_index=True)

    def tables(self) -> dict[str, Table]:
        noun, resemblance = self.numbered[0].noun, self.numbered[0].resemblance
        caption = (
            f"Each combination's {noun}s. `matched` is one number for a {noun} in all combinations, and "
            f"`resemblance` is {resemblance}, against the last combination that had it."
        )
        tables = {"matched": Table(self.things, caption, show=self.effects.empty)}
        if len(self.effects):
            caption = (
                f"Every effect in every combination. `effect` has the matched {noun}s' numbers, and "
                "`feature` that combination's own. `p` is what that analysis gives alone."
            )
            tables["effect_paths"] = Table(clearest_first(self.effects), caption, show=False)
        return tables

    def sentences(self) -> list[str]:
        """One on each covariate's clearest effect, and one on the matching."""
        combinations, noun = len(self.choices), self.numbered[0].noun
        sentences = []
        for covariate, rows in clearest_first(self.effects.dropna(subset="F")).groupby(
            "covariate", sort=False
        ):
            path = rows[rows["effect"] == rows["effect"].iloc[0]]
            estimates, sizes = path["estimate"].dropna(), ""
            if len(estimates):
                sizes = f" Its estimate ranged from {estimates.min():+.3g} to {estimates.max():+.3g}"
                sizes += f" ({path['unit'].iloc[0]})." if path["unit"].iloc[0] else "."
            sentences.append(
                f"The most consistent effect of {covariate} was in {path['label'].iloc[0]}, which was tested "
                f"in {len(path)} of the {combinations} combinations and passed in "
                f"{(path['p'] <= LEVEL).sum()}.{sizes}"
            )
        appearances = self.things["matched"].value_counts()
        sentences.append(
            f"Once they are matched, the combinations have {count(len(appearances), noun)} between them, of "
            f"which {(appearances == combinations).sum()} appear in every one."
        )
        return sentences

    def _with_choices(self, index: int, table: pd.DataFrame) -> pd.DataFrame:
        choices = pd.DataFrame([{"combination": index + 1, **self.choices[index]}])
        return choices.merge(table, how="cross", suffixes=("_chosen", ""))


def clearest_first(effects: pd.DataFrame) -> pd.DataFrame:
    """The rows of each covariate and effect together: by how often it passed, and then by its summed t."""
    keys = [effects["covariate"], effects["effect"]]
    statistic = effects["t"].fillna(np.sqrt(effects["F"])).fillna(0)
    passes = (effects["p"] <= LEVEL).groupby(keys).transform("sum")
    strength = statistic.groupby(keys).transform("sum").abs()
    groups = statistic.groupby(keys).ngroup()
    return effects.iloc[np.lexsort((groups, -strength, -passes))].reset_index(drop=True)
