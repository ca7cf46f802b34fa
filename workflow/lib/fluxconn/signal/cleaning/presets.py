"""Turns `clean.confounds` into the names of one run's regressors."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.confounds import Confounds, current_name
from fluxconn.inputs.motion import MOTION

# From each tissue, as in Muschelli et al. 2014 (NeuroImage 96:22).
COMPONENTS = 5
_SIGNALS = ("white_matter", "csf", "global_signal")
_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")

PRESETS = {
    "6p": [*MOTION],
    "12p": [name + ending for name in MOTION for ending in _EXPANSIONS[:2]],
    "24p": [name + ending for name in MOTION for ending in _EXPANSIONS],
    "9p": [*MOTION, *_SIGNALS],
    "36p": [name + ending for name in (*MOTION, *_SIGNALS) for ending in _EXPANSIONS],
    "gsr": ["global_signal"],
    "tissues": ["gray_matter", "white_matter", "csf"],
}
# Columns that mean something else in each run, so that joined runs cannot share their coefficients.
OF_ONE_RUN = re.compile(r"comp_cor|edge_comp|cosine|outlier|aroma|noise_component|^ica_")


def regressor_names(wanted: Sequence[str], confounds: Confounds, high_passed: bool) -> list[str]:
    names: list[str] = []
    for item in map(current_name, wanted):
        if item == "acompcor":
            # The components were taken from high-passed data, so the series need the cosines or a high-pass.
            names += _components(confounds) + ([] if high_passed else confounds.numbered("cosine"))
        elif "*" in item:
            # A run with no outliers has no outlier columns.
            matching = [name for name in confounds.names if fnmatchcase(name, item)]
            if not matching and "outlier" not in item:
                raise confounds.lacks(item)
            names += matching
        elif re.fullmatch(r"\d+p", item) and item not in (*PRESETS, *confounds.names):
            raise InputError(
                f'clean.confounds: no preset "{item}". The presets: {listing(PRESETS)}, acompcor.'
            )
        else:
            names += PRESETS.get(item, [item])
    return list(dict.fromkeys(names))


def _components(confounds: Confounds) -> list[str]:
    """The leading components of white matter and of CSF; where the file has none, those of their union."""
    by_mask = confounds.anatomical_components()
    separate, combined = [by_mask["wm"], by_mask["csf"]], by_mask["combined"]
    groups = [combined] if combined and not all(separate) else separate
    if not any(groups):
        raise confounds.lacks("a_comp_cor_00")
    return [name for group in groups for name in group[:COMPONENTS]]
