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
        self._seed = seed
        self._stream = stream
        names = [name for name in places if name in sensors]
        chosen = [sensors[name] for name in names]
        self._places = np.array([places[name] for name in names], int)
        self._columns = np.arange(len(names))
        self._sigma = field(chosen, "noise_sigma")
        self._dropout = field(chosen, "dropout_fraction")
        self._random = bool(self._sigma.any() or self._dropout.any())
        self._delay_steps = np.array([ceil(sensor.delay_s / step_s) for sensor in chosen], int)
        # Two ring buffers, in which a step's row is its number modulo their length.
        self._sent = np.zeros((self._delay_steps.max(initial=0) + 1, len(names)))
        self._arrived = np.zeros((2, len(places)))

    @property
    def state(self) -> list[np.ndarray]:
        """The arrays that a snapshot must store. They are not copies."""
        return [self._sent, self._arrived]

    def start(self, vector: Floats) -> None:
        """The starting state arrives as it is, and stands for all earlier times."""
        self._sent[:] = vector[self._places]
        self._arrived[:] = vector

    def arrived(self, step: int) -> Floats:
        """The vector that arrived in a step, which must be one of the last two."""
        return self._arrived[step % 2]

    def carry(self, step: int, vector: Floats) -> Floats:
        """Send a step's vector, and return the one that arrives.

        A value with a sensor is delayed by whole steps, then gains Gaussian noise, and then may drop out, in which
        case the last value to arrive is repeated. Stuck signals act last.
        """
        now = self.arrived(step)
        before = self.arrived(step - 1)
        now[:] = vector
        places = self._places
        if len(places):
            self._sent[step % len(self._sent)] = vector[places]
            values = self._sent[(step - self._delay_steps) % len(self._sent), self._columns]
            if self._random:
                rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self._stream, step)))
                values += self._sigma * rng.standard_normal(len(places))
                dropped = rng.random(len(places)) < self._dropout
                values = np.where(dropped, before[places], values)
            now[places] = values
        self.stuck.apply(step, now, before)
        return now
