"""The methods text on how images became regions and how series were cleaned, with its references."""

from collections.abc import Iterator
from typing import Any

from fluxconn.config.formats import FORMATS
from fluxconn.core.references import cited
from fluxconn.core.wording import count, in_prose, listing
from fluxconn.signal.parcellate import catalog

_CONFOUNDS = {
    "6p": "the six motion parameters",
    "12p": "the six motion parameters and their differences",
    "24p": "the six motion parameters, their differences and the squares of both",
    "9p": "the six motion parameters and the white-matter, CSF and global means",
    "36p": (
        "the six motion parameters and the white-matter, CSF and global means, with their differences "
        "and the squares of both"
    ),
    "acompcor": "the leading anatomical CompCor components",
    "gsr": "the global signal",
    "tissues": "the gray-matter, white-matter and CSF means",
    "white_matter": "the white-matter mean",
    "csf": "the CSF mean",
}
_COMPONENTS = {
    "nonaggressive": "Noise components were removed non-aggressively, in a regression on all components.",
    "aggressive": "Noise components were regressed out in full (aggressive removal).",
}
# What a custom atlas may take from a built-in one: the sentence, with a place for a citation, and that atlas.
_ANATOMY = {
    "names": (
        "Each region was named after the area of the AAL atlas{} that it overlapped most, and its "
        "label value.",
        "aal116",
    ),
    "networks": (
        "Each region was assigned to the network that it overlapped most: one of the seven of Schaefer's "
        "atlas{}, the subcortex or the cerebellum.",
        "schaefer1000",
    ),
}
_POWER = (
    "Power JD, et al. (2012). Spurious but systematic correlations in functional connectivity MRI "
    "networks arise from participant motion. NeuroImage 59:2142-2154."
)


def processing_text(config: dict[str, Any], cohort: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Sentences and references, from a cohort's resolved config and its part of the provenance."""
    if "inputs" in config:
        return _of_pooled_inputs(config, cohort)
    sentences, citations = [], []
    input_format = FORMATS[config["input"]["format"]]
    if producer := input_format.producer:
        sentences.append(f"The data had been preprocessed with {producer.name}{cited([producer.citation])}.")
        citations.append(producer.citation)
    atlas = config.get("atlas")
    if atlas and input_format.brings_atlas:
        sentences.append(f"The regions were those of the atlas {atlas['name']}.")
    elif atlas:
        references = catalog.entry(atlas["name"])["citations"] if atlas["name"] else []
        regions = _regions(atlas) + cited(references)
        if cohort.get("atlas_holds_maps"):
            name = atlas["image"].rpartition("/")[2]
            sentences.append(f"The maps of the atlas {name} were fitted to each frame by least squares.")
        elif input_format.has_images:
            sentences.append(f"Images were averaged into {regions}{_own_labels(cohort['own_labels'])}.")
        else:
            sentences.append(f"The regions were {regions}.")
        citations += references
    for source in cohort.get("anatomy", ()):
        sentence, reference_atlas = _ANATOMY[source]
        references = catalog.entry(reference_atlas)["citations"]
        sentences.append(sentence.format(cited(references)))
        citations += references
    for number, clean in enumerate(cohort["cleanings"]):
        if number:
            sentences.append("Other runs were cleaned as follows.")
        sentences += [*_cleaning(clean), *_unfiltered(clean, cohort["runs"])]
        if clean["fd_threshold"]:
            citations.append(_POWER)
    return sentences, citations


def _of_pooled_inputs(config: dict[str, Any], cohort: dict[str, Any]) -> tuple[list[str], list[str]]:
    shared = {key: value for key, value in config.items() if key != "inputs"}
    sentences, citations = [f"The runs were pooled from {', '.join(config['inputs'])}."], []
    for settings in config["inputs"].values():
        input_sentences, input_citations = processing_text(shared | {"input": settings}, cohort)
        sentences += input_sentences
        citations += input_citations
    return list(dict.fromkeys(sentences)), list(dict.fromkeys(citations))


def _regions(atlas: dict[str, Any]) -> str:
    if atlas["spheres"]:
        return f"spheres of radius {atlas['radius']:g} mm at MNI coordinates"
    if atlas["image"]:
        return f"the parcels of the atlas {atlas['image'].rpartition('/')[2]}"
    return str(catalog.entry(atlas["name"])["title"])


def _own_labels(runs: int) -> str:
    return f", using the participant's own labels in {count(runs, 'run')}" if runs else ""


def _cleaning(clean: dict[str, Any]) -> Iterator[str]:
    """A sentence for each step that ran, in the order in which they ran."""
    regressors = _regressors(clean)
    if clean["min_coverage"]:
        yield f"Regions with under {100 * clean['min_coverage']:g}% coverage counted as missing."
    if clean["drop_first"] == "auto":
        yield "Frames before the steady state were dropped."
    elif clean["drop_first"]:
        yield f"The first {clean['drop_first']} frames of each run were dropped."
    if clean["fd_threshold"]:
        yield (
            f"Frames with a framewise displacement above {clean['fd_threshold']} mm were censored"
            f"{cited([_POWER])}."
        )
    if clean.get("remove_components"):
        yield _COMPONENTS[clean["remove_components"]]
    if clean["detrend"]:
        yield "The mean and linear trend were removed."
    if clean["band"]:
        filtered = "Series and regressors" if regressors else "Series"
        yield (
            f"{filtered} were {_filter(*clean['band'])} (fifth-order Butterworth, forwards and backwards), "
            "with any censored frames interpolated for this step only."
        )
    if clean["join_runs"]:
        yield "The runs of each participant, session and task were then demeaned and joined."
    if regressors:
        yield f"One linear regression removed {_in_a_sentence(regressors)}."
    if clean["keep_condition"]:
        delay = f", shifted by {clean['condition_delay']:g} s" if clean["condition_delay"] else ""
        yield f"Only the frames of {_conditions(clean['keep_condition'])} were kept{delay}."
    if clean["min_seconds"]:
        yield f"Runs with under {clean['min_seconds']:g} s left were excluded."


def _in_a_sentence(regressors: list[str]) -> str:
    """Semicolons part the items if any is a list itself."""
    if len(regressors) > 1 and any(" and " in regressor for regressor in regressors):
        return f"{'; '.join(regressors[:-1])}; and {regressors[-1]}"
    return in_prose(regressors)


def _regressors(clean: dict[str, Any]) -> list[str]:
    regressors = [_CONFOUNDS.get(name.lower(), name) for name in clean["confounds"]]
    if clean["regress_task"]:
        is_fir = clean.get("task_response") == "fir"
        response = "a finite impulse response (FIR) model of the" if is_fir else "SPM's haemodynamic"
        regressors.append(f"{response} response to {_conditions(clean['regress_task'])}")
    return regressors


def _filter(low_hz: float | None, high_hz: float | None) -> str:
    if low_hz and high_hz:
        return f"band-pass filtered to {low_hz:g}-{high_hz:g} Hz"
    if low_hz:
        return f"high-pass filtered at {low_hz:g} Hz"
    return f"low-pass filtered at {high_hz or 0:g} Hz"


def _unfiltered(clean: dict[str, Any], runs: list[dict[str, Any]]) -> list[str]:
    """Cleaning skips a low-pass that is not below a run's Nyquist frequency."""
    high_hz = clean["band"][1] if clean["band"] else None
    if not high_hz:
        return []
    slow_runs = sum(high_hz >= 0.5 / run["tr"] for run in runs if run["tr"] and not run["excluded"])
    if not slow_runs:
        return []
    return [
        f"The low-pass was skipped in {count(slow_runs, 'run')}, where the TR cannot hold {high_hz:g} Hz."
    ]


def _conditions(setting: list[str] | dict[str, list[str]] | None) -> str:
    if isinstance(setting, dict):
        return " and ".join(f"{_conditions(names)} in task {task}" for task, names in setting.items())
    return "every condition" if setting == ["all"] else listing(setting or [])
