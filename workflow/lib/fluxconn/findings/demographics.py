"""Table 1: who was analysed, by group. Its p-values describe the groups, and are not corrected."""

from collections.abc import Iterable, Iterator, Sequence
from math import comb

import numpy as np
import pandas as pd
from scipy import special

from fluxconn.core.cohort import Cohort
from fluxconn.core.result import Table
from fluxconn.core.wording import count

# More groups than this would not fit across a page.
MOST_GROUPS = 8
# Cochran's rule: the chi-square distribution serves where no expected count is smaller.
_LEAST_EXPECTED_COUNT = 5
_MOST_CATEGORIES = 30
_PERMUTATIONS = 1999
_EVERYONE = "all"


def demographics(cohort: Cohort) -> Table:
    """A column of text for each group and for everyone, with a row for each variable or category."""
    subjects = pd.Series([run.id.subject for run in cohort.runs])
    grouping = grouping_column(cohort)
    groups = _labels(cohort.covariates[grouping]) if grouping else None
    members = {} if groups is None else _members(groups, cohort.levels.get(grouping or "", ()))
    samples = [*members.values(), pd.Index(cohort.subjects)]
    rows: list[list[object]] = [["participants", *(f"{len(people):,}" for people in samples), "", np.nan]]
    # An analysis of conditions has several rows for each run.
    run_owners = pd.Series([run[0] for run in dict.fromkeys(tuple(run.id) for run in cohort.runs)])
    if len(run_owners) > len(cohort.subjects):
        rows.append(["runs", *(f"{run_owners.isin(people).sum():,}" for people in samples), "", np.nan])
    for name, column in _variables(cohort).items():
        if name == grouping or column.isna().all():
            continue
        if _is_categorical(column) and column.nunique() > _MOST_CATEGORIES:
            distinct = (f"{column[subjects.isin(people)].nunique():,}" for people in samples)
            rows.append([f"{name}, distinct values", *distinct, "", np.nan])
            continue
        if _is_categorical(column) and name not in ("mean_fd", "frames_kept"):
            rows += _category_rows(name, _labels(column), subjects, samples, cohort.levels.get(name, ()))
        else:
            rows += _number_rows(name, column.groupby(subjects).mean().dropna(), samples)
        lacking = subjects[~subjects.isin(subjects[column.notna()])].drop_duplicates()
        if len(lacking):
            rows.append(
                [f"{name}: missing", *(f"{lacking.isin(one).sum():,}" for one in samples), "", np.nan]
            )
    reserved = ("variable", _EVERYONE, "test", "p")
    headings = [f"{grouping} = {label}" if label in reserved else label for label in members]
    table = pd.DataFrame(rows, columns=["variable", *headings, _EVERYONE, "test", "p"])
    caption = f"The participants who were analysed{f', by {grouping}' if grouping else ''}."
    if len(cohort.runs) > len(cohort.subjects):
        caption += " A number is first averaged over each participant's runs."
    if grouping:
        return Table(table, f"{caption} The p-values compare the groups, and are not corrected.")
    return Table(table.drop(columns=["test", "p"]), caption)


def sample_in_words(cohort: Cohort) -> str:
    """For a methods section: the participants, their groups, and the regions really analysed."""
    people = count(len(cohort.subjects), "participant")
    if grouping := grouping_column(cohort):
        members = _members(_labels(cohort.covariates[grouping]), cohort.levels.get(grouping, ()))
        sizes = "; ".join(f"{label}, n = {len(subjects):,}" for label, subjects in members.items())
        people += f" ({grouping}: {sizes})"
    runs = len({tuple(run.id) for run in cohort.runs})
    if runs > len(cohort.subjects):
        people = f"{count(runs, 'run')} of {people}"
    analysed, available = len(cohort.regions), len(cohort._usable)
    if analysed == available:
        return f"The analysis included {people} and {count(analysed, 'region')}."
    return (
        f"The analysis included {people} and {analysed:,} of the {available:,} regions; the others were "
        "missing or constant in at least one run."
    )


def grouping_column(cohort: Cohort) -> str | None:
    """The first tested covariate that sorts the participants into a few groups."""
    subjects = [run.id.subject for run in cohort.runs]
    for name, column in cohort.run_covariates.items():
        between_people = column.groupby(subjects).nunique().max() == 1
        if between_people and _is_categorical(column) and column.nunique() <= MOST_GROUPS:
            return str(name)
    return None


def factor_labels(cohort: Cohort) -> dict[str, list[str]]:
    """Each run's label, in every tested covariate that holds categories of whole runs."""
    runs = [str(tuple(run.id)) for run in cohort.runs]
    return {
        str(name): _labels(column).tolist()
        for name, column in cohort.run_covariates.items()
        if _is_categorical(column) and column.groupby(runs).nunique().max() == 1
    }


def in_stated_order(labels: Iterable[str], order: Sequence[str]) -> list[str]:
    """The distinct labels: those of `order` first, and the others sorted."""
    present = set(labels)
    return [label for label in order if label in present] + sorted(present - set(order))


def _variables(cohort: Cohort) -> dict[str, pd.Series]:
    """By run: the model's columns, age and sex, the site, motion and the amount of data."""
    variables = {str(name): column for name, column in cohort._columns.items()}
    if cohort._sample.background is not None:
        variables |= {str(name): column for name, column in cohort._sample.background.items()}
    for name, labels in (("site", cohort.sites), ("block", cohort._labels.get("blocks"))):
        if labels is None:
            continue
        column = pd.Series([label or None for label in labels], dtype="str")
        if not any(column.equals(_labels(other)) for other in variables.values()):
            variables.setdefault(name, column)
    variables.setdefault("mean_fd", pd.Series([run.mean_fd for run in cohort.runs], dtype=float))
    if cohort.has_series:
        variables.setdefault("frames_kept", pd.Series([run.kept for run in cohort.runs], dtype=float))
    return variables


def _is_categorical(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column) or column.nunique() == 2


def _labels(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        column = column.map("{:g}".format, na_action="ignore")
    return column.astype("str")


def _members(groups: pd.Series, order: Sequence[str]) -> dict[str, pd.Index]:
    return {label: groups.index[groups == label] for label in in_stated_order(groups, order)}


def _number_rows(name: str, by_person: pd.Series, samples: Sequence[pd.Index]) -> Iterator[list[object]]:
    """The last of `samples` is everyone."""
    values = [by_person[by_person.index.isin(people)].to_numpy(dtype=float) for people in samples]
    # Enough decimals for two significant digits of the spread.
    scale = values[-1].std() or abs(values[-1].mean()) or 1
    decimals = int(np.clip(1 - np.floor(np.log10(scale)), 1, 6))
    range_decimals = decimals if (values[-1] % 1).any() else 0
    means, ranges = [], []
    for group in values:
        spread = f" ({group.std(ddof=1):.{decimals}f})" if len(group) > 1 else ""
        means.append(f"{group.mean():.{decimals}f}{spread}" if len(group) else "")
        ranges.append(
            f"{group.min():.{range_decimals}f} to {group.max():.{range_decimals}f}" if len(group) else ""
        )
    yield [f"{name}, mean (SD)", *means, *compare_means(values[:-1])]
    yield [f"{name}, range", *ranges, "", np.nan]


def _category_rows(
    name: str, by_run: pd.Series, subjects: pd.Series, samples: Sequence[pd.Index], order: Sequence[str]
) -> Iterator[list[object]]:
    """A participant counts under each category that one of their runs has."""
    pairs = pd.DataFrame({"subject": subjects, "label": by_run}).dropna().drop_duplicates()
    labels = in_stated_order(pairs["label"], order)
    counts = np.array(
        [
            pairs["label"][pairs["subject"].isin(people)].value_counts().reindex(labels, fill_value=0)
            for people in samples
        ]
    )
    if len(labels) > 1 and (counts[-1] == len(samples[-1])).all():
        return  # Everyone has every level, as before and after a treatment.
    test = compare_counts(counts[:-1]) if pairs["subject"].is_unique else ("", np.nan)
    for position, label in enumerate(labels):
        numbers = zip(counts[:, position], map(len, samples), strict=True)
        cells = [f"{number:,} ({number / total:.0%})" for number, total in numbers]
        yield [f"{name}: {label}, n (%)", *cells, *(test if position == 0 else ("", np.nan))]


def compare_means(groups: Sequence[np.ndarray]) -> tuple[str, float]:
    """The test's name and its p: Welch's (1951) analysis of variance, which for two groups is his t test."""
    if len(groups) < 2 or any(len(group) < 2 or np.ptp(group) == 0 for group in groups):
        return "", np.nan
    sizes = np.array([len(group) for group in groups])
    means = np.array([group.mean() for group in groups])
    weights = sizes / np.array([group.var(ddof=1) for group in groups])
    shares, k = weights / weights.sum(), len(groups)
    between = weights @ (means - shares @ means) ** 2 / (k - 1)
    correction = ((1 - shares) ** 2 / (sizes - 1)).sum() / (k**2 - 1)
    statistic = between / (1 + 2 * (k - 2) * correction)
    p = float(special.fdtrc(k - 1, 1 / (3 * correction), statistic))
    return "Welch's t" if k == 2 else "Welch's ANOVA", p


def compare_counts(counts: np.ndarray) -> tuple[str, float]:
    """The test's name and its p, for groups x categories. Small counts get an exact or a permutation test."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return "", np.nan
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    statistic = ((counts - expected) ** 2 / expected).sum()
    if expected.min() >= _LEAST_EXPECTED_COUNT:
        return "chi-square", float(special.chdtrc((counts.shape[0] - 1) * (counts.shape[1] - 1), statistic))
    if counts.shape == (2, 2):
        return "Fisher's exact", _fisher_exact(counts)
    null = ((_shuffled_tables(counts) - expected) ** 2 / expected).sum(axis=(1, 2))
    reached = int((null >= statistic - 1e-9).sum())
    return "chi-square, by permutation", (1 + reached) / (1 + _PERMUTATIONS)


def _fisher_exact(counts: np.ndarray) -> float:
    """Two-sided: the chance of a table with these margins that is no likelier than this one."""
    first_group, second_group = counts.sum(axis=1).tolist()
    rarer = int(counts.sum(axis=0).argmin())
    cases = int(counts[:, rarer].sum())
    ways = [comb(first_group, number) * comb(second_group, cases - number) for number in range(cases + 1)]
    return sum(way for way in ways if way <= ways[counts[0, rarer]]) / sum(ways)


def _shuffled_tables(counts: np.ndarray) -> np.ndarray:
    """Draws x groups x categories, with the margins of `counts`. The seed is always the same."""
    rng = np.random.default_rng(0)
    tables = np.zeros((_PERMUTATIONS, *counts.shape), dtype=int)
    unassigned = np.tile(counts.sum(axis=0), (_PERMUTATIONS, 1))
    for group, size in enumerate(counts.sum(axis=1)):
        # The group draws its members from those who are left, one category after another.
        places = np.full(_PERMUTATIONS, size)
        for category in range(counts.shape[1]):
            in_later_categories = unassigned[:, category + 1 :].sum(axis=1)
            tables[:, group, category] = rng.hypergeometric(
                unassigned[:, category], in_later_categories, places
            )
            places -= tables[:, group, category]
        unassigned -= tables[:, group]
    return tables
