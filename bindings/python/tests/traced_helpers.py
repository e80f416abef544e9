"""Another module, whose functions and classes a traced function uses."""

import dataclasses
import enum
import functools
import math
from math import exp

import numpy as np

SCALE = 2.0


def arrhenius(temperature, energy=3.0, *, factor=0.5):
    return SCALE * factor * exp(-energy / (2 + temperature**2))


def upwind(left, right):
    if left + right > 0:
        return left * left
    return -right * right


class Mode(enum.Enum):
    SLOW = 1
    FAST = 2


@dataclasses.dataclass
class Point:
    x: float
    y: float = 0.0

    def __add__(self, other):
        return Point(self.x + other.x, self.y + other.y)

    def length(self):
        return math.hypot(self.x, self.y)


class Reactor:
    volume = 4.0

    def __init__(self):
        self.rates = {"loss": 0.3, "gains": [1.0, 2.0, 3.0]}
        self.mode = Mode.FAST

    @property
    def dilution(self):
        return math.sqrt(self.volume)

    @functools.cached_property
    def area(self):
        return self.volume ** (2 / 3)

    @staticmethod
    def saturation(x):
        return math.tanh(x)

    @classmethod
    def size(cls):
        return cls.volume

    def rhs(self, t, y):
        f = np.zeros(len(y))
        for i, gain in enumerate(self.rates["gains"]):
            f[i] = gain * self.saturation(y[i - 1]) - self.rates["loss"] * y[i] / self.dilution
        return f * self.size() / self.area if self.mode is Mode.FAST else f


class Heated(Reactor):
    def __call__(self, t, y):
        return super().rhs(t, y) + arrhenius(y[0])
