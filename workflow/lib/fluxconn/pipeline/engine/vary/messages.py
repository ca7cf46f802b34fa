"""The combinations' errors and cautions, each said once."""

from collections.abc import Mapping, Sequence

from fluxconn.core.finding import Caution, Weight

Labels = Mapping[str, str | float]
"""Each varied setting's value in one combination."""


def in_words(labels: Labels) -> str:
    return ", ".join(f"{name}: {label}" for name, label in labels.items())


def merged_problems(by_combination: Sequence[tuple[Labels, Sequence[str]]]) -> list[str]:
    """Each sentence once. One that only some combinations give is said of the values that those share."""
    cautions = [(labels, [Caution(sentence) for sentence in said]) for labels, said in by_combination]
    return [caution.text for caution in merged_cautions(cautions)]


def merged_cautions(by_combination: Sequence[tuple[Labels, Sequence[Caution]]]) -> list[Caution]:
    """The same for cautions. One voids the whole only if it voids every combination."""
    merged = []
    for caution in dict.fromkeys(caution for _, cautions in by_combination for caution in cautions):
        giving = [labels for labels, cautions in by_combination if caution in cautions]
        if len(giving) == len(by_combination):
            merged.append(caution)
            continue
        shared = {
            name: label for name, label in giving[0].items() if all(other[name] == label for other in giving)
        }
        where = f"with {in_words(shared)}" if shared else f"in {len(giving)} combinations"
        merged.append(
            Caution(f"vary: {where}: {caution.text}", min(caution.weight, Weight.SERIOUS), caution.covariate)
        )
    return merged
