"""Random numbers: R's own stream, or a NumPy generator behind the same methods."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtri

from pysae.engine.numerics.linalg import Array

_WORD = 2**32
_STATE_WORDS = 624
DEFAULT_KINDS = 10403
"""How R's .Random.seed begins under Mersenne-Twister, Inversion and Rejection."""


class Stream(ABC):
    """A source of draws. `follows_r` tells a bootstrap to discard the samples that R discards."""

    follows_r: bool

    @abstractmethod
    def standard_normal(self, shape: tuple[int, ...]) -> Array:
        """Standard normal draws, filled in row by row."""

    @abstractmethod
    def indices(self, size: int, shape: tuple[int, ...]) -> Array:
        """Draws with replacement from range(size), filled in row by row."""

    def normal(self, scales: Array, samples: int) -> Array:
        """(samples, len(scales)) centred normal draws. A zero scale uses no draw, as in R."""
        drawn = scales > 0
        if drawn.all():
            return self.standard_normal((samples, scales.size)) * scales
        values = np.zeros((samples, scales.size))
        values[:, drawn] = self.standard_normal((samples, int(drawn.sum()))) * scales[drawn]
        return values


class NumpyStream(Stream):
    follows_r = False

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator

    @classmethod
    def child(cls, entropy: int, number: int) -> "NumpyStream":
        """One of many independent streams, which any worker can make from the same entropy."""
        seed = np.random.SeedSequence(entropy, spawn_key=(number,))
        return cls(np.random.Generator(np.random.SFC64(seed)))

    def entropy(self) -> int:
        """Draw the seed that a set of child streams share."""
        return int.from_bytes(self.generator.bytes(16))

    def standard_normal(self, shape: tuple[int, ...]) -> Array:
        return self.generator.standard_normal(shape)

    def indices(self, size: int, shape: tuple[int, ...]) -> Array:
        return self.generator.integers(size, size=shape)


def is_r_state(numbers: Array) -> bool:
    """Whether these numbers are a .Random.seed of R's default generator."""
    if numbers.shape != (2 + _STATE_WORDS,) or numbers.dtype.kind not in "if":
        return False
    are_words = (np.abs(numbers) <= _WORD // 2) & (numbers == np.floor(numbers))
    has_start = numbers[0] == DEFAULT_KINDS and 0 <= numbers[1] <= _STATE_WORDS
    return bool(are_words.all() and has_start and numbers[2:].any())


def seed_of(state: Array) -> int | None:
    """The n for which set.seed(n) leaves this .Random.seed, if there is one."""
    # The first word is a^52 n + c modulo 2^32, and c is the first word for n = 0.
    offset = int(state[2]) - int(RStream(0).state()[2])
    seed = offset * pow(69069, -52, _WORD) % _WORD
    seed -= _WORD * (seed >= _WORD // 2)
    return seed if np.array_equal(RStream(seed).state(), state) else None


class RStream(Stream):
    """What R draws after set.seed(seed) with its default Mersenne-Twister, Inversion, Rejection."""

    follows_r = True

    def __init__(self, seed: int) -> None:
        # R fills the state from a congruential generator, whose first 51 values go unused.
        # After k steps of w -> a w + 1, that gives a^k seed + (1 + a + ... + a^(k-1)), modulo 2^32.
        powers = np.uint32(69069) ** np.arange(52 + _STATE_WORDS, dtype=np.uint32)
        words = powers[1:] * np.uint32(seed % _WORD) + powers[:-1].cumsum(dtype=np.uint32)
        self._bits = np.random.MT19937(0)
        self._bits.state = {
            "bit_generator": "MT19937",
            "state": {"key": words[51:], "pos": _STATE_WORDS},
        }

    @classmethod
    def from_state(cls, random_seed: Array) -> "RStream":
        """The stream at R's .Random.seed: the kinds' code, the position, then 624 signed words."""
        stream = cls(0)
        words = np.asarray(random_seed[2:]).astype(np.int64).astype(np.uint32)
        stream._bits.state = {
            "bit_generator": "MT19937",
            "state": {"key": words, "pos": int(random_seed[1])},
        }
        return stream

    def state(self) -> Array:
        """What R's .Random.seed would be now."""
        state = self._bits.state["state"]
        words = np.asarray(state["key"], dtype=np.uint32).view(np.int32)
        return np.concatenate([[DEFAULT_KINDS, state["pos"]], words])

    def uniform(self, count: int) -> Array:
        """R's runif(count): 32-bit fractions, kept off zero."""
        return np.maximum(self._bits.random_raw(count) / _WORD, 0.5 / (_WORD - 1))

    def standard_normal(self, shape: tuple[int, ...]) -> Array:
        # One uniform gives the leading 27 bits of the probability and a second gives the rest.
        words = self._bits.random_raw(2 * int(np.prod(shape))).view(np.int64)
        probability = np.maximum(words[1::2] / _WORD, 0.5 / (_WORD - 1))
        probability += words[::2] >> 5
        probability /= 2**27
        return ndtri(probability, out=probability).reshape(shape)

    def indices(self, size: int, shape: tuple[int, ...]) -> Array:
        # Candidates are built from 16 bits a uniform, and rejected when they reach `size`.
        bits = (size - 1).bit_length()
        pieces = bits // 16 + 1
        accepted = [np.empty(0, dtype=np.int64)]
        wanted = int(np.prod(shape))
        while wanted:
            words = self._bits.random_raw((wanted, pieces)).view(np.int64) >> 16
            candidates = (words << (16 * np.arange(pieces)[::-1])).sum(1) & ((1 << bits) - 1)
            accepted.append(candidates[candidates < size])
            wanted -= accepted[-1].size
        return np.concatenate(accepted).reshape(shape)
