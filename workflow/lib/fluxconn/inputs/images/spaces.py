"""Whether an atlas can be laid over data, given the template that each is in."""

import re
from collections.abc import Mapping

from fluxconn.core.errors import InputError

NATIVE = "native"
UNKNOWN = "unknown"
_ANATOMICAL = {"t1w", "t2w", "anat", "fsnative"}
_NATIVE = {"", NATIVE, "individual", "scanner", "func", "boldref", "sbref", "run", *_ANATOMICAL}
# These name the adult MNI space without saying which of its templates.
_ANY_MNI = {"mni", "mni152"}


def is_native(space: str) -> bool:
    return space.lower() in _NATIVE


def named_space(entities: Mapping[str, str]) -> str:
    """As TemplateFlow spells it, such as MNIPediatricAsym:cohort-2; "" if the entities name none."""
    cohort = f":cohort-{entities['cohort']}" if {"space", "cohort"} <= entities.keys() else ""
    return entities.get("space", "") + cohort


def _parts(space: str) -> tuple[str, str | None]:
    """The template in lower case and its cohort, however they are joined. A resolution is no part of it."""
    name = re.sub(r"^(space|tpl)-|[:_](res|den)-[^:_]+", "", space.strip().lower())
    match = re.fullmatch(r"(.*?)(?:(?:[:_]cohort-|\+)0*(\w+))?", name)
    assert match is not None
    # The voxels of a CIFTI file, and the surfaces that volumes are sampled at, are in FSL's template.
    return {"fslr": "mni152nlin6asym"}.get(match[1], match[1]), match[2]


def _is_adult_mni(template: str) -> bool:
    return template in ("mni", "mnicolin27", "mni305", "ixi549space") or template.startswith("mni152")


def is_adult_mni_space(space: str) -> bool:
    return _is_adult_mni(_parts(space)[0])


def compare_spaces(atlas: str | None, data: str, built_in: bool = False) -> str:
    """A sentence on a mismatch that the user may accept, or "". Raises on one that nobody should."""
    (atlas_template, atlas_cohort), (data_template, data_cohort) = _parts(atlas or ""), _parts(data)
    if is_native(data):
        raise InputError(
            "the data are in the subject's own space, where a template atlas does not fit. Normalise them "
            "first: in fMRIPrep, with --output-spaces MNI152NLin6Asym or with --cifti-output."
        )
    if data == UNKNOWN:
        if built_in:
            raise InputError(
                "neither its name nor its grid shows a template, and an atlas does not fit images in the "
                "subject's own space. Normalise them first; or if they are, set input.space, such as MNI."
            )
        return "Nothing shows the images' space (input.space), and it was taken to be the atlas's."
    if atlas is None:
        return (
            f"The atlas does not declare its space (atlas.space), and was taken to be in the data's, {data}."
        )
    if atlas_template == data_template and atlas_cohort == data_cohort:
        return ""
    if atlas_template == data_template and None in (atlas_cohort, data_cohort):
        return f"The atlas is in {atlas} and the data in {data}, which were taken to be the same cohort."
    if not (_is_adult_mni(atlas_template) and _is_adult_mni(data_template)):
        raise InputError(
            f"the data are in {data} and the atlas in {atlas}. Give an atlas in the data's space."
        )
    atlas_words, data_words = (
        "an unspecified variant of MNI space" if template in _ANY_MNI else space
        for template, space in ((atlas_template, atlas), (data_template, data))
    )
    spaces = (
        f"and the data are each in {atlas_words}"
        if atlas_words == data_words
        else f"is in {atlas_words} and the data in {data_words}"
    )
    return (
        f"The atlas {spaces}. They were matched by coordinates, with no warp, so borders may be off by a few "
        "millimetres."
    )
