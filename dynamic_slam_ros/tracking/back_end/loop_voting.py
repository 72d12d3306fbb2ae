"""Decides which loops to believe, and which links they overrule.

A recognition that agrees with the links between its keyframes, within their covariance, and asks
for a small correction is believed at once. Any other is tentative. Tentative loops that ask for the
same correction vote together: they win if the links that contradict them have fewer votes. What
loses is kept as tentative, so that every decision can be taken back.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.link_paths import LinkTable, Paths
from dynamic_slam_ros.tracking.back_end.links import Link, LinkKind
from dynamic_slam_ros.tracking.back_end.parameters import VotingParameters


@dataclass
class Verdict:
    accepted: list[Link] = field(default_factory=list)
    withdrawn: list[Link] = field(default_factory=list)
    is_contested: bool = False  # The accepted links ask for a large correction.


class LoopVoting:
    """Keeps the active links of `table` consistent with each other."""

    def __init__(self, table: LinkTable, parameters: VotingParameters) -> None:
        self._table, self._parameters = table, parameters
        self._tentative: deque[Link] = deque(maxlen=parameters.most_tentative)
        self._least_covariance = np.diag(np.repeat(parameters.least_sigma, 3) ** 2)
        self._error_scale = 1.0
        self._votes_of = {
            LinkKind.LOOP: 1.0,
            LinkKind.WEAKLY_TRACKED: parameters.votes_of_weak_link,
            LinkKind.SLID: parameters.votes_of_guess,
            LinkKind.ODOMETRY: parameters.votes_of_odometry,
            LinkKind.GUESS: parameters.votes_of_guess,
        }

    def judge(self, candidates: list[Link], poses: Array, error_scale: float) -> Verdict:
        """Of one new keyframe's recognitions. `poses` (N, 4, 4) are the present estimates."""
        verdict, self._error_scale = Verdict(), error_scale
        if not candidates:
            return verdict
        paths = self._table.paths_from(candidates[0].newer, len(poses))
        doubtful: list[Link] = []
        for link in candidates:
            asked = se3.separation(poses[link.newer], poses[link.older] @ link.older_from_newer)
            is_small = np.all(np.less(asked, self._parameters.small_correction))
            (verdict.accepted if is_small and self._agrees(link, paths, 1) else doubtful).append(
                link
            )
        for link in verdict.accepted:
            self._table.set_active(link, True)
        self._tentative.extend(doubtful)
        groups = [self._group_of(link, poses) for link in doubtful]
        for group in sorted(groups, key=len, reverse=True):
            if (outcome := self._contest(group, len(poses))) is not None:
                for link in outcome.accepted:
                    self._tentative.remove(link)
                self._tentative.extend(link for link in outcome.withdrawn if link.is_visual)
                standing = [link for link in verdict.accepted if link not in outcome.withdrawn]
                # The other groups must wait, since the poses are out of date now.
                return Verdict(standing + outcome.accepted, outcome.withdrawn, is_contested=True)
        return verdict

    def withdraw_unsatisfied(self, poses: Array) -> list[Link]:
        """The loops that even the optimised `poses` leave far off: all others outweigh them."""
        table, withdrawn = self._table, []
        for link in table.unsatisfied(poses, *self._parameters.small_correction):
            if link.kind == LinkKind.LOOP:
                table.set_active(link, False)
                if math.isinf(table.paths_from(link.newer, len(poses)).length[link.older]):
                    table.set_active(link, True)  # Nothing else holds the two parts together.
                else:
                    withdrawn.append(link)
        return withdrawn

    def _group_of(self, loop: Link, poses: Array) -> list[Link]:
        """It, and the tentative loops that would be satisfied by the same correction."""
        correction = poses[loop.older] @ loop.older_from_newer @ se3.inverse(poses[loop.newer])
        metres, radians = self._parameters.small_correction
        group = [loop]
        for other in self._tentative:
            corrected, wanted = (
                correction @ poses[other.newer],
                poses[other.older] @ other.older_from_newer,
            )
            # Drift between the two recognitions grows with the way between them.
            apart = math.dist(poses[loop.newer][:3, 3], poses[other.newer][:3, 3])
            distance, angle = se3.separation(corrected, wanted)
            if other is not loop and distance < metres + apart * radians / 2 and angle < radians:
                group.append(other)
        return group

    def _contest(self, group: list[Link], keyframe_count: int) -> Verdict | None:
        """Put `group` into force if it wins. If not, return None and change nothing."""
        if len(group) < 2:
            return None
        group = group[: self._parameters.most_withdrawn]
        table, loop, votes = self._table, group[0], len(group)
        set_aside: list[Link] = []
        while not self._agrees(loop, paths := table.paths_from(loop.newer, keyframe_count), votes):
            suspects = [
                link for link in table.links_to(loop.older, paths) if link.kind in self._votes_of
            ]
            if not suspects or len(set_aside) == self._parameters.most_withdrawn:
                self._set_active(set_aside, True)
                return None
            set_aside.append(
                min(
                    suspects, key=lambda link: (self._votes_of[link.kind], -link.covariance.trace())
                )
            )
            table.set_active(set_aside[-1], False)
        table.set_active(loop, True)
        # The same correction may be asked for between other keyframes, where it is wrong.
        group = [
            link
            for link in group
            if self._agrees(link, table.paths_from(link.newer, keyframe_count), 1) or link is loop
        ]
        self._set_active(group, True)
        rivals = []
        for link in reversed(set_aside):  # Some were only on the way to the one at fault.
            if self._agrees(link, table.paths_from(link.newer, keyframe_count), 1):
                table.set_active(link, True)
            else:
                rivals.append(link)
        # Recognitions from one keyframe share its view, so on their own they overrule nothing.
        is_confirmed = len({link.newer for link in group}) > 1 or not rivals
        votes_against = sum(self._votes_of[link.kind] for link in rivals)
        if is_confirmed and len(group) > max(votes_against, 1):
            return Verdict(group, rivals)
        self._set_active(group, False)
        self._set_active(rivals, True)
        return None

    def _agrees(self, link: Link, paths: Paths, votes: int) -> bool:
        """With the chain of links between its keyframes. `paths` start at its newer one."""
        if math.isinf(paths.length[link.older]):
            return True
        parameters = self._parameters
        limits = np.maximum(
            (parameters.most_leniency, parameters.most_leniency_with_odometry), self._error_scale
        )
        leniency = np.minimum(parameters.leniency_per_vote * votes, limits)
        covariance = np.tensordot(leniency**2, paths.covariances[link.older], 1)
        covariance += link.covariance + self._least_covariance
        error = se3.log(paths.poses[link.older] @ link.older_from_newer)
        return bool(error @ se3.inverted(covariance, 0.0) @ error < parameters.gate)

    def _set_active(self, links: list[Link], is_active: bool) -> None:
        for link in links:
            self._table.set_active(link, is_active)
