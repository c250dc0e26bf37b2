"""A belief over places: a hidden Markov model with a state for each keyframe of the map.

One more state, the last, stands for everywhere else. The robot drives along the links between
keyframes, and is carried or leaves the map by way of that state.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference.hmm import HiddenMarkov, Transition
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.tracking.frame import Image
from dun_slam.tracking.search import Search

_LEAVE, _RETURN = 0.01, 0.1
"""The chances in one step of leaving the map, and of coming back to it anywhere."""
_COMPARED = 256
"""The most keyframes that one frame is compared with. In a larger map they take turns."""
_CHANCE_MATCHES = 3.0  # descriptors that any two views share
_CANDIDATES = 24


class StepModel(NamedTuple):
    """What one step of the model means: a frame, or a keyframe.

    `moves` is the chance of passing to a linked keyframe. `strongest` is the most that likeness can
    favour a place: successive frames are much alike, so each of them says little that is new.
    """

    moves: float
    strongest: float


FRAMES, KEYFRAMES = StepModel(0.1, 8.0), StepModel(0.7, 1000.0)


class Places:
    """Where in the map the robot may be. Keyframes are named by their indices in the atlas.

    It starts at keyframe `start`, or anywhere. With `remember`, `model` can also smooth and give
    the best sequence.
    """

    def __init__(
        self, atlas: Atlas, search: Search, start: int | None, step: StepModel, remember: bool
    ) -> None:
        self._atlas, self._search = atlas, search
        self.keyframes: list[int] = np.flatnonzero(atlas.submaps == MAP).tolist()
        self._states = {index: state for state, index in enumerate(self.keyframes)}
        self._transition = self._build_transition(step.moves)
        self._strongest = step.strongest
        self._turn = 0
        self._scores = np.zeros(len(self.keyframes))
        prior = np.ones(len(self.keyframes) + 1)
        prior[-1] = len(self.keyframes)
        self.model = HiddenMarkov(prior if start is None else self._marking([start]), remember)

    def wait(self, steps: int) -> None:
        """Let the belief spread over steps in which nothing was seen."""
        for _ in range(steps):
            self.model.advance(self._transition)

    def look(self, image: Image) -> None:
        """Move on one step, and favour the keyframes that look more like the frame than most do."""
        self.wait(1)
        count = len(self.keyframes)
        stride = -(-count // _COMPARED)
        self._turn += 1
        states = sorted({*range(self._turn % stride, count, stride), *self._likeliest(4)})
        matches = [self._search.appearance_score(image, self.keyframes[k]) for k in states]
        usual = np.percentile(matches, 25) + _CHANCE_MATCHES
        self._scores[:] = 0.0
        self._scores[states] = matches
        likelihood = np.ones(count + 1)
        likelihood[states] = np.minimum(
            ((np.array(matches) + _CHANCE_MATCHES) / (1.5 * usual)) ** 3, self._strongest
        )
        self.model.observe(likelihood)

    def favour(self, keyframes: Iterable[int], ratio: float) -> float:
        """Observe what is `ratio` times likelier at these keyframes, and return their belief."""
        marked = self._marking(keyframes)
        self.model.observe(1.0 + (ratio - 1.0) * marked)
        return float(self.model.belief @ marked)

    def around(self, pose: Floats, radius: float) -> list[int]:
        """The keyframes within `radius` of a body pose in the map."""
        distances = np.hypot(*(self._atlas.poses[self.keyframes, :2] - pose[:2]).T)
        return [self.keyframes[state] for state in np.flatnonzero(distances < radius)]

    def candidates(self) -> list[int]:
        """Those most like the last frame, and those where the robot is predicted to be next."""
        alike = np.argsort(-self._scores, kind="stable")[:_CANDIDATES].tolist()
        states = dict.fromkeys([*alike[:4], *self._likeliest(2), *alike[4:]])
        return [self.keyframes[state] for state in states]

    def _likeliest(self, count: int) -> list[int]:
        ahead = self.model.predict(self._transition)[:-1]
        states: list[int] = np.argsort(-ahead, kind="stable")[:count].tolist()
        return states

    def _marking(self, keyframes: Iterable[int]) -> Floats:
        marks = np.zeros(len(self.keyframes) + 1)
        marks[[self._states[index] for index in keyframes]] = 1.0
        return marks

    def _build_transition(self, moves: float) -> Transition:
        elsewhere = len(self.keyframes)
        entries = {(elsewhere, elsewhere): 1.0 - _RETURN}
        for state, index in enumerate(self.keyframes):
            linked = [
                self._states[other]
                for other in self._atlas.neighbours[index]
                if other in self._states
            ] or [state]
            entries |= {(state, other): moves / len(linked) for other in linked}
            entries[state, state] = entries.get((state, state), 0.0) + 1.0 - moves - _LEAVE
            entries[state, elsewhere], entries[elsewhere, state] = _LEAVE, _RETURN / elsewhere
        return Transition(entries)
