"""StaticFusion's per-cluster scores: 1 for a cluster that stands still, 0 for one that moves.

The scores minimise the energy of Scona et al. (2018), Eq. 1 and 13, for a given pose. Departures:
a cluster's evidence comes from normalised residuals, which compare slopes and so tell two
textures apart under blur; and the prior (their Eq. 11) is the score in the last frame, as in
RigidFusion's Eq. 8, while the map adds to the evidence.
"""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.tracking.front_end.observation import Observation
from dynamic_slam_ros.tracking.front_end.parameters import ScoreParameters
from dynamic_slam_ros.vision.clusters import Clusters
from dynamic_slam_ros.vision.residuals import IN_FREE_SPACE, UNSEEN


@dataclass(frozen=True)
class ScorePrior:
    """Per cluster, what is known before its residuals are."""

    target: Array  # the score that it is drawn to
    stiffness: Array  # how strongly
    push: Array  # evidence for standing still, from -1 to 1
    off_map: Array  # share of it that lies in the map's free space
    settled: Array  # bool: it has been still so long that older images no longer count against it
    excluded: Array  # bool: of a class that is never mapped

    @property
    def was_static(self) -> Array:
        """Its score in the last frame; 1 if it is new."""
        return np.where(self.stiffness > 0.01, self.target, 1.0) * ~self.excluded


class StaticScores:
    """Weights the alignment, and solves the scores anew from every iteration's residuals.

    `scores` is (clusters + 1,) float32; the last entry stands for pixels without depth.
    """

    def __init__(
        self, observation: Observation, prior: ScorePrior, parameters: ScoreParameters | None = None
    ) -> None:
        self._parameters = parameters or ScoreParameters()
        self.prior = prior
        self.clusters: Clusters = observation.clusters
        self.labels = [
            samples.at(labels)
            for samples, labels in zip(observation.samples, self.clusters.labels, strict=False)
        ]
        self.rival_evidence: Array | float = 0.0  # from a second rigid motion, like `prior.push`
        self.admitted: Array | float = 1.0  # per score: a factor on its weight
        self.scores = np.ones(self.clusters.count + 1, np.float32)
        self._areas = self.clusters.sizes + 1e-3

    @property
    def allowed(self) -> Array:
        """Per score, 1 unless a mask or the foreground check bars it, whatever its residuals."""
        return np.append(~self.prior.excluded, False) * self.admitted

    def weights(self, level: int) -> Array:
        return (self.scores**2 * self.admitted).take(self.labels[level])

    def is_static(self, level: int) -> Array:
        """Per sample: its cluster is admitted and scores over a half."""
        return self.weights(level) > 0.25

    def mean(self, level: int, values: Array) -> Array:
        """Per cluster, of a value per sample."""
        labels, bins = self.labels[level], len(self.scores)
        return (np.bincount(labels, values, bins) / (np.bincount(labels, None, bins) + 1e-6))[:-1]

    def update(self, level: int, residuals: list[Array], pose: Array) -> None:
        if level == 0:
            return  # A cluster is too large for the finest level to tell more of it.
        prior, parameters = self.prior, self._parameters
        tallied = tally(self.labels[level], residuals, self.clusters.count)
        evidence = _evidence(
            tallied,
            threshold=self._threshold(tallied),
            free_space_weight=parameters.free_space_weight,
            push=prior.push + self.rival_evidence,
            off_map=prior.off_map,
            settled=prior.settled,
            excluded=prior.excluded,
        )
        pull = prior.stiffness * prior.target + parameters.undecided_weight * parameters.undecided
        _minimise(
            self.scores,
            pull=self._areas * (pull + parameters.data_weight * evidence),
            stiffness=self._areas * (prior.stiffness + parameters.undecided_weight),
            contact=self.clusters.contact,
            smoothness=parameters.smoothness,
        )

    def _threshold(self, tallied: Array) -> float:
        """The residual above which a cluster moves. It follows the static scene's (Eq. 18)."""
        seen, residual = (tallied[:2] @ ((self.scores * self.admitted)[:-1] * self._areas)).tolist()
        least, greatest = self._parameters.threshold_range
        usual = residual / max(seen, 1e-6)
        return min(max(self._parameters.threshold_factor * usual, least), greatest)


def tally(labels: Array, residuals: list[Array], count: int) -> Array:
    """Per cluster, as shares of its samples: (3, count) compared, their residual, in free space."""
    return _tally(labels, np.array(residuals), count)


@brief_kernel
def _tally(labels: Array, residuals: Array, count: int) -> Array:
    sums, sizes = np.zeros((3, count + 1)), np.full(count + 1, 1e-6)
    for i in range(len(labels)):
        # One reference that agrees is enough: the others may be old or badly placed.
        least = IN_FREE_SPACE + 1
        for reference in range(len(residuals)):
            if residuals[reference, i] != UNSEEN:
                least = min(least, residuals[reference, i])
        sizes[labels[i]] += 1
        if least == IN_FREE_SPACE:
            sums[2, labels[i]] += 1
        elif least < IN_FREE_SPACE:
            sums[0, labels[i]] += 1
            sums[1, labels[i]] += least
    for row in range(3):
        for label in range(count):
            sums[row, label] /= sizes[label]
    return sums[:, :count]


@brief_kernel
def _evidence(
    tallied: Array,
    threshold: float,
    free_space_weight: float,
    push: Array,
    off_map: Array,
    settled: Array,
    excluded: Array,
) -> Array:
    """Per cluster, for standing still: how far its residual lies below `threshold` (Eq. 9)."""
    seen, residual, free = tallied[0], tallied[1], tallied[2]
    evidence = np.empty(len(seen))
    for i in range(len(seen)):
        # The map may lack a thin or glossy thing that a keyframe vouches for.
        in_free_space = free[i] + off_map[i] * max(1 - 2 * (seen[i] - residual[i]), 0)
        value = threshold * seen[i] - residual[i] - free_space_weight * in_free_space + push[i]
        evidence[i] = -10.0 if excluded[i] else (max(value, threshold) if settled[i] else value)
    return evidence


@brief_kernel
def _minimise(
    scores: Array, pull: Array, stiffness: Array, contact: Array, smoothness: float
) -> None:
    """Minimise the score energy (data, smoothness and prior terms; Eq. 9 to 11) over [0, 1].

    It is quadratic, so each score in turn is set to its best value and clipped (Gauss-Seidel).
    """
    count = len(stiffness)
    for sweep in range(6):
        for step in range(count):
            i = step if sweep % 2 == 0 else count - 1 - step
            drawn, total = np.float32(0), np.float32(0)
            for j in range(count):
                drawn += contact[i, j] * scores[j]
                total += contact[i, j]
            score = (pull[i] + smoothness * drawn) / (stiffness[i] + smoothness * total)
            scores[i] = min(max(score, 0.0), 1.0)
