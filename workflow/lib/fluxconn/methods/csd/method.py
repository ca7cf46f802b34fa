"""The stages and results of csd."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fluxconn.methods._rivals import static
from fluxconn.methods.csd import model
from fluxconn.plugin import Arrays, Field, Figure, InputError, Method, Result, Settings, Stage, Table

# A band with less than this share of the strongest band's power was filtered out, and is not fitted.
_LEAST_POWER = 0.01
# Spectra are summed in at most this many groups of subjects, since each sum is large to store.
_MOST_GROUPS = 8


class CsdSettings(Settings):
    bands: int = Field(
        8, ge=1, le=64, description="Bands of equal width from 0 to the Nyquist frequency, each fitted alone."
    )


class CrossSpectral(Method[CsdSettings]):
    """Which sparse directed network would give the cohort's cross-spectra?"""

    name = "csd"
    citations = (
        "Lennartz C, Schiefer J, Rotter S, Hennig J, LeVan P (2018). Sparse estimation of resting-state "
        "effective connectivity from fMRI cross-spectra. Frontiers in Neuroscience 12:287.",
        static.BOLTON,
    )

    def check(self) -> Iterable[str]:
        yield from static.mixed_timing(self.cohort)
        yield from self._frequency_problems(
            sum(run.kept for run in self.cohort.runs) // (2 * self.settings.bands)
        )

    def _frequency_problems(self, frequencies: int) -> Iterable[str]:
        if frequencies < len(self.cohort.regions):
            yield (
                f"bands: a band has {frequencies} Fourier frequencies over all runs, and needs one for "
                f"each of the {len(self.cohort.regions)} regions. Use fewer bands, fewer regions or more "
                f"subjects. Stretches of under {model.SHORTEST} frames between gaps do not count."
            )

    @property
    def _groups(self) -> int:
        return min(len(self.cohort.subjects), _MOST_GROUPS)

    def stages(self) -> Sequence[Stage]:
        regions = len(self.cohort.regions)
        bands = self.settings.bands
        megabytes = 300 + 1e-4 * bands * regions**2
        seconds = 0.02 * len(self.cohort.runs) / self._groups
        return [
            Stage("spectra", self.sum_group, self._groups, seconds, megabytes),
            Stage("bands", self.fit_band, bands, 0.1 + 3e-6 * regions**3, megabytes),
        ]

    def sum_group(self, unit: int) -> Arrays:
        runs = [
            run
            for subject in self.cohort.subjects[unit :: self._groups]
            for run in self.cohort.runs_of(subject)
        ]
        return model.band_sums(map(self.cohort.series, runs), len(self.cohort.regions), self.settings.bands)

    def fit_band(self, unit: int) -> Arrays:
        products, counts, sines = (
            np.asarray(sum(output[key] for output in self.outputs("spectra")))
            for key in ("products", "counts", "sines")
        )
        problems = list(self._frequency_problems(int(counts.min())))
        if problems:
            raise InputError(*problems)
        powers = np.einsum("brr->b", products).real / counts
        fitted = powers[unit] >= _LEAST_POWER * powers.max()
        spectrum = products[unit] / counts[unit]
        return {
            "transfer": model.transfer(spectrum) if fitted else np.zeros_like(spectrum),
            "sine": sines[unit] / counts[unit],
            "power": powers[unit] / powers.sum(),
            "fitted": fitted,
        }

    def finish(self) -> Result:
        transfers, sines, powers, fitted = (
            np.array([band[key] for band in self.outputs("bands")])
            for key in ("transfer", "sine", "power", "fitted")
        )
        coefficients = model.lagged_coupling(transfers[fitted], sines[fitted], powers[fitted])
        causal = np.where(model.absent(transfers[fitted]), 0, coefficients)
        caption = "The delayed coupling of each source (row) onto each target."
        result = static.matrix_result("causal", causal, self.cohort, caption)
        result.arrays |= {"transfer": transfers, "coefficients": coefficients}
        limits = np.linspace(0, 0.5, self.settings.bands + 1)
        bands = pd.DataFrame({"low": limits[:-1], "high": limits[1:], "power": powers, "fitted": fitted})
        result.tables["bands"] = Table(
            bands, "Each band's limits in cycles a frame, and its share of the power."
        )
        antisymmetric_share = float(np.sum((causal - causal.T) ** 2) / max(4 * np.sum(causal**2), 1e-300))
        result.summary = {"fitted_bands": int(fitted.sum()), "antisymmetric_share": antisymmetric_share}
        static.lead_with(
            result,
            f"Directed couplings were estimated, and none is tested. The matrix is {antisymmetric_share:.0%} "
            "antisymmetric; one-way couplings would give 50%. Near 100%, a source that raises its target "
            "cannot be told from a target that lowers its source.",
        )
        result.description = (
            f"Each run was standardised, and cross-spectra were pooled over runs in {self.settings.bands} "
            f"equal bands. In the {fitted.sum()} with at least 1% of the strongest one's power, the "
            "square root of the inverse cross-spectrum was rotated to the least off-diagonal L1 norm, "
            "after Lennartz et al. (2018). The imaginary parts were joined, weighted by power, into a "
            "coupling at a lag of one frame, which was set to 0 if it was negligible in half of the bands."
        )
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._rivals.figures import directed_matrices

        yield directed_matrices(
            {"": result.arrays["causal"]}, self.cohort, "Coupling", result.tables["causal"].caption
        )
