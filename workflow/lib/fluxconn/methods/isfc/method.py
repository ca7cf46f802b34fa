"""The stages of isfc: the whole stimulus, then each window."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fluxconn.methods._viewers import films
from fluxconn.methods.isfc.settings import IsfcSettings
from fluxconn.plugin import Arrays, Figure, InputError, Method, Needs, Result, Stage
from fluxconn.plugin.arrays import edges_of

if TYPE_CHECKING:
    from fluxconn.methods.isfc.model import Spectra

_FEWEST_FRAMES = 40
_SHORTEST_WINDOW = 10
_MOST_REGIONS = 1100
_MOST_VALUES = 100_000_000


class InterSubject(Method[IsfcSettings]):
    """Which regions does a shared film or story drive, and which does it drive together?"""

    name = "isfc"
    citations = (
        "Simony E, Honey CJ, Chen J, Lositsky O, Yeshurun Y, Wiesel A, Hasson U (2016). Dynamic "
        "reconfiguration of the default mode network during narrative comprehension. Nature Communications "
        "7:12141.",
    )

    @classmethod
    def needs(cls, settings: IsfcSettings) -> Needs:
        return Needs(subjects=2, tr=True, same_tr=True)

    def check(self) -> Iterator[str]:
        regions = len(self.cohort.regions)
        yield from films.problems(self.cohort, self.settings.trim, _FEWEST_FRAMES)
        if regions > _MOST_REGIONS:
            yield f"isfc takes at most {_MOST_REGIONS:,} regions, and has {regions:,}."
        elif self.settings.window and self._width < _SHORTEST_WINDOW:
            yield f"window: {self.settings.window:g} s is under the {_SHORTEST_WINDOW} frames that it needs."
        elif len(self._windows) * regions * (regions - 1) // 2 > _MOST_VALUES:
            yield (
                f"window: {len(self._windows):,} windows x the edges is above the limit of {_MOST_VALUES:,}. "
                "Use a longer window, or 0."
            )

    def stages(self) -> list[Stage]:
        frames, regions = list(films.lengths(self.cohort).values()), len(self.cohort.regions)
        seconds = 5e-10 * regions**2 * (len(self.cohort.subjects) + 20)
        megabytes = 200 + (50 * len(self.cohort.subjects) * sum(frames) * regions + 100 * regions**2) / 1e6
        stages = [Stage("whole", self._whole, 1, 0.5 + seconds * sum(frames), megabytes, ["window"])]
        if self.settings.window:
            stages.append(
                Stage("windows", self._window, max(len(self._windows), 1), seconds * max(frames), megabytes)
            )
        return stages

    @property
    def _width(self) -> int:
        return round(self.settings.window / self.cohort.runs[0].tr)

    @cached_property
    def _windows(self) -> list[tuple[str, int]]:
        """Each window's stimulus and first frame. A stimulus with room for under two has none."""
        width = self._width
        return [
            (name, int(start))
            for name, frames in films.lengths(self.cohort).items()
            if 0 < 2 * width <= frames
            for start in np.linspace(0, frames - width, round(2 * frames / width) - 1).round()
        ]

    @cached_property
    def _viewings(self) -> list[films.Film]:
        return films.load(self.cohort)

    @cached_property
    def _films(self) -> list[films.Film]:
        return films.distinct(self._viewings, self.warn)

    @cached_property
    def _spectra(self) -> dict[str, "Spectra"]:
        from fluxconn.methods.isfc.model import Spectra

        return {film.name: Spectra(film.data, self.cohort.runs[0].tr) for film in self._films}

    def _whole(self, unit: int) -> Arrays:
        from fluxconn.methods.isfc.model import lag_test, leave_one_out

        films.refuse_copies(self._viewings)
        for film in self._films:
            if (frames := np.count_nonzero(self._spectra[film.name].viewers)) < _FEWEST_FRAMES // 2:
                raise InputError(
                    f"Only {frames} frames of runs like {film.runs[0].id} are kept in two or more subjects; "
                    f"{_FEWEST_FRAMES // 2} are needed."
                )
        test = lag_test(list(self._spectra.values()))
        sharing = films.sharing_of(self._viewings, self._films)
        return {
            "estimate": leave_one_out(films.joined(self._films)),
            "films": np.array([film.name for film in self._films]),
            **{key: np.asarray(value) for key, value in test._asdict().items()},
            **{f"sharing_{key}": value for key, value in asdict(sharing).items()},
        }

    def _window(self, unit: int) -> Arrays:
        """Nothing for a window of a repeated viewing, or one that is mostly censored."""
        from fluxconn.methods.isfc.model import lag_test, leave_one_out

        if not self._windows or self._windows[unit][0] not in self._spectra:
            return {}
        name, start = self._windows[unit]
        frames, spectra = slice(start, start + self._width), self._spectra[name]
        if 2 * np.count_nonzero(spectra.viewers[frames]) < self._width:
            return {}
        data = next(film.data for film in self._films if film.name == name)
        return {
            "film": np.array(name),
            "time": np.array((start + (self._width - 1) / 2) * self.cohort.runs[0].tr),
            "estimate": edges_of(leave_one_out(data[:, frames])).astype(np.float32),
            **{key: np.asarray(value) for key, value in lag_test([spectra], frames)._asdict().items()},
        }

    def finish(self) -> Result:
        from fluxconn.methods.isfc import results

        windows = [own for own in self.outputs("windows") if own] if self.settings.window else []
        return results.result(self.cohort, self.settings, self.outputs("whole")[0], windows)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.isfc import figures

        return figures.draw(result, self.cohort.regions)
