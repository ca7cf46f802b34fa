"""Decodes a cohort's paths, given its states of coupling."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from fluxconn.methods.pooled_states.covariances import angular_log_likelihood
from fluxconn.methods.pooled_states.frames import Frames, directions, squared_norms
from fluxconn.methods.pooled_states.paths import backward, forward
from fluxconn.methods.pooled_states.people import align

MOST_ROUNDS = 15
SETTLED = 0.005
"""Paths have settled when a round moves less than this share of the frames."""

# Where a search starts: visits of about 100 frames, and two frames worth one. Both are then fitted.
_FIRST_RATE = 0.01
_FIRST_TEMPERATURE = 2.0
# A state's likelihood is kept above exp(-200) of the best one's, so that no path has a chance of exactly 0.
_LOG_RANGE = 200.0
# Longer than the noise's autocorrelation, so that chunks which are not neighbours are independent.
_CHUNK = 48
# The weights, in frames, that a shared state may have beside a subject's own frames in it.
_STRENGTHS = (3000.0, 1000.0, 333.0, 111.0)
_UNDAMPED_ROUNDS = 3

SharedStates = Callable[[int], np.ndarray]
"""Gives the states' covariances with which to decode a subject."""


class Chain:
    """labels: each row's state.
    aligned: the frames after each subject's map, and `values` their directions.
    temperature: what every log-likelihood is divided by.
    rate: the chance in each frame of drawing a state afresh.
    strength: the weight, in frames, of a shared state in a subject's version; infinite if none is used.
    """

    def __init__(
        self, frames: Frames, temperature: float = _FIRST_TEMPERATURE, rate: float = _FIRST_RATE
    ) -> None:
        self.frames = frames
        self.temperature = temperature
        self.rate = rate
        self.labels = np.zeros(len(frames.values), dtype=np.int64)
        self.aligned = frames.values
        self.strength = np.inf
        self.settled = True

    def realign(self, states: np.ndarray | None = None, odds: float | None = None) -> float:
        """Fit the subjects' maps to the paths, and return their odds. See `align`."""
        weights = np.sqrt(self.aligned.shape[1] / squared_norms(self.aligned))
        alignment = align(self.frames, self.labels, weights, states, odds)
        self.aligned = alignment.values / weights[:, None]
        self.values = directions(self.aligned)
        return alignment.odds

    def decode(self, logs: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
        """Each row's chance of each state, and the log-likelihood over all paths.

        logs: rows x states. prior: the odds of drawing each state, for everyone or for each subject.
        """
        likelihood, log_scale = self._likelihood(logs)
        beliefs = np.zeros_like(likelihood)
        steps = self._renewal(), self._for_each_subject(prior), self.frames.subject
        evidence = forward(likelihood, *steps, beliefs) + log_scale
        backward(*steps, beliefs)
        return beliefs, evidence

    def least_missed(self, logs: np.ndarray, prior: np.ndarray) -> int:
        """The state without which the likelihood is highest."""
        likelihood, renewal = self._likelihood(logs)[0], self._renewal()
        buffer = np.zeros_like(likelihood)
        evidence = [
            forward(likelihood, renewal, self._for_each_subject(without_one), self.frames.subject, buffer)
            for without_one in prior * (1 - np.eye(len(prior)))
        ]
        return int(np.argmax(evidence))

    def personal_logs(self, beliefs: np.ndarray, shared: SharedStates, strength: float) -> np.ndarray:
        """Log-likelihoods under each subject's version of the states.

        A chunk of frames is judged by the subject's frames outside it and its two neighbours, so that no
        guess confirms itself. What the subject shows in all states alike is left to the map.
        """
        logs, weights = np.empty(beliefs.shape), beliefs.astype(np.float32)
        for subject, rows in enumerate(self.frames.subjects):
            states, number = shared(subject), max((rows.stop - rows.start) // _CHUNK, 1)
            chunks = np.array_split(self.values[rows], number)
            members = np.array_split(weights[rows], number)
            chunk_logs = np.array_split(logs[rows], number)
            # Chunks x states: the rows in each, and how far their scatter departs from the shared state's.
            sizes = np.array([member.sum(axis=0) for member in members])[:, :, None, None]
            excess = np.array(
                [(chunk.T * member.T[:, None]) @ chunk for chunk, member in zip(chunks, members, strict=True)]
            )
            excess -= sizes * states
            total_excess, total_sizes = excess.sum(axis=0), sizes.sum(axis=0)
            for place, chunk in enumerate(chunks):
                near = slice(max(place - 1, 0), place + 2)
                far_excess = total_excess - excess[near].sum(axis=0)
                far_sizes = total_sizes - sizes[near].sum(axis=0)
                far_excess -= far_sizes / max(far_sizes.sum(), 1) * far_excess.sum(axis=0)
                personal = states + far_excess / (np.float32(strength) + far_sizes)
                for state, covariance in enumerate(personal):
                    chunk_logs[place][:, state] = angular_log_likelihood(chunk, covariance)
        return logs

    def personalise(
        self, logs: np.ndarray, prior: np.ndarray, shared: SharedStates, given: float | None = None
    ) -> np.ndarray:
        """Decode with each subject's version of the states, if that predicts better than the shared `logs`.

        given: a strength to use whether or not it does.
        Sets `labels`, `strength` and `settled`, and returns the log-likelihoods that were used.
        """
        beliefs, best_evidence = self.decode(logs, prior)
        earlier = beliefs
        strengths = _STRENGTHS if given is None else (given,) if np.isfinite(given) else ()
        # A personal version that is not positive definite ends the search, and the last good one stands.
        with suppress(np.linalg.LinAlgError):
            for strength in strengths:
                tried_logs = self.personal_logs(earlier, shared, strength)
                tried_beliefs, evidence = self.decode(tried_logs, prior)
                if given is None and evidence <= best_evidence:
                    break
                logs, beliefs, best_evidence = tried_logs, tried_beliefs, evidence
                self.strength = strength
        with suppress(np.linalg.LinAlgError):
            for number in range(MOST_ROUNDS if np.isfinite(self.strength) else 0):
                self.settled = bool(np.mean(beliefs.argmax(axis=1) != earlier.argmax(axis=1)) < SETTLED)
                if self.settled:
                    break
                # All chunks move at once, so two can swap places for ever unless the steps shorten.
                earlier = beliefs if number < _UNDAMPED_ROUNDS else (earlier + beliefs) / 2
                self._adopt(earlier)
                logs = self.personal_logs(earlier, shared, self.strength)
                beliefs = self.decode(logs, prior)[0]
        self._adopt(beliefs)
        return logs

    def _adopt(self, beliefs: np.ndarray) -> None:
        self.labels = beliefs.argmax(axis=1)

    def _likelihood(self, logs: np.ndarray) -> tuple[np.ndarray, float]:
        """The tempered likelihoods over each row's largest, and the sum of those largest ones' logarithms."""
        largest = logs.max(axis=1, keepdims=True)
        likelihood = np.exp(np.maximum((logs - largest) / self.temperature, -_LOG_RANGE))
        return likelihood, largest.sum() / self.temperature

    def _renewal(self) -> np.ndarray:
        return 1 - (1 - self.rate) ** self.frames.elapsed

    def _for_each_subject(self, prior: np.ndarray) -> np.ndarray:
        return prior / prior.sum(axis=-1, keepdims=True) * np.ones((len(self.frames.subjects), 1))
