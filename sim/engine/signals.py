"""The wires between controller and plant, on which values come late, gain noise, drop out or stick."""

from collections.abc import Mapping
from math import ceil

import numpy as np

from hcng_base.arrays import Floats, field
from scenarios.schema.script import Sensor
from sim.engine.events import Effects


class Signals:
    """Carries one vector at each step. Carrying a step again gives the same result, and changes no later one.

    The random numbers of a step follow from the seed, the stream and the step, so there is no generator to store.
    """

    def __init__(
        self, places: Mapping[str, int], sensors: Mapping[str, Sensor], step_s: int, seed: int, stream: int
    ) -> None:
        self.stuck = Effects(places, step_s)
        self._seed, self._stream = seed, stream
        names = [name for name in places if name in sensors]
        chosen = [sensors[name] for name in names]
        self._places, self._columns = np.array([places[name] for name in names], int), np.arange(len(names))
        self._sigma, self._dropout = field(chosen, "noise_sigma"), field(chosen, "dropout_fraction")
        self._random = bool(self._sigma.any() or self._dropout.any())
        self._delay_steps = np.array([ceil(sensor.delay_s / step_s) for sensor in chosen], int)
        self._sent = np.zeros((self._delay_steps.max(initial=0) + 1, len(names)))  # rings, with a row for each step
        self._arrived = np.zeros((2, len(places)))

    @property
    def state(self) -> list[np.ndarray]:
        return [self._sent, self._arrived]

    def start(self, vector: Floats) -> None:
        """The starting state arrives as it is, and stands for all earlier times."""
        self._sent[:], self._arrived[:] = vector[self._places], vector

    def arrived(self, step: int) -> Floats:
        """Of one of the last two steps."""
        return self._arrived[step % 2]

    def carry(self, step: int, vector: Floats) -> Floats:
        now, before = self.arrived(step), self.arrived(step - 1)
        now[:] = vector
        if len(places := self._places):
            self._sent[step % len(self._sent)] = vector[places]
            values = self._sent[(step - self._delay_steps) % len(self._sent), self._columns]
            if self._random:
                rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self._stream, step)))
                values += self._sigma * rng.standard_normal(len(places))
                values = np.where(rng.random(len(places)) < self._dropout, before[places], values)
            now[places] = values
        self.stuck.apply(step, now, before)
        return now
