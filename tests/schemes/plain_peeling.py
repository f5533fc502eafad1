"""The default scheme's decoder in plain Python, with a matrix of signs where it has bit tricks."""

import math

import numpy as np

from tests.schemes.reference import GOLDEN, stream

MIX = 0xBF58476D1CE4E5B9
SILENCE = 2.0**-200


class Peeler:
    def __init__(self, design, counters, whole):
        self.design, self.whole, self.modulus = design, whole, 2**design.width
        self.salt, *factors = stream(design.seed, "peeling", 4)
        self.factors = [factor | 1 for factor in factors]
        self.residual = counters.reshape(-1, design.width).copy()
        self.flips = min(10, design.buckets.bit_length() + 2)
        impostors = 12 * 2 ** (self.flips + 1) * design.n / self.modulus
        self.enough = math.sqrt(2 * math.log(max(1e4 * impostors, 100)))
        self.values = {}

    def fold(self, value):
        value %= self.modulus
        return value ^ value >> self.design.width // 2

    def bucket(self, row, product):
        top = product % self.modulus >> self.design.width - 32
        return row * self.design.buckets + (top * self.design.buckets >> 32)

    def column(self, key):
        """Return the key's three buckets, and its signs in each."""
        products = [self.fold(key * GOLDEN + self.salt) * factor for factor in self.factors]
        words = [self.fold(self.fold(product) * MIX) for product in products]
        signs = [[2 * (word >> bit & 1) - 1 for bit in range(self.design.width)] for word in words]
        return [self.bucket(*pair) for pair in enumerate(products)], np.array(signs)

    def energy(self, buckets):
        return (self.residual[buckets] ** 2).sum(axis=-1)

    def trust(self, key):
        return 1 / (self.energy(self.column(key)[0]) + SILENCE)

    def evidence(self, key, without=None):
        buckets, signs = self.column(key)
        trust = self.trust(key) * (np.arange(3) != without)
        total = trust @ (self.residual[buckets] * signs).sum(axis=1)
        return total / trust.sum() / self.design.width, total / math.sqrt(trust.sum())

    def refit(self, key):
        old, (move, sigmas) = self.values.get(key, 0.0), self.evidence(key)
        self.values[key] = round(old + move) if self.whole else old + move
        buckets, signs = self.column(key)
        self.residual[buckets] += (old - self.values[key]) * signs
        return abs(sigmas) * (self.values[key] != old)

    def read(self, bucket, flip):
        counters, row = self.residual[bucket], bucket // self.design.buckets
        words = [sum(1 << bit for bit in np.flatnonzero(counters > 0).tolist())]
        if flip and np.abs(counters).mean() > 0.81 * math.sqrt(np.mean(counters**2)):
            for bit in np.argsort(np.abs(counters), kind="stable")[: self.flips].tolist():
                words += [word ^ 1 << bit for word in words]
        unmix = pow(MIX, -1, self.modulus)
        for word, sign in ((sign * word - (sign < 0), sign) for word in words for sign in (1, -1)):
            product = self.fold(self.fold(word) * unmix)
            if self.bucket(row, product) == bucket:
                salted = self.fold(product * pow(self.factors[row], -1, self.modulus))
                key = (salted - self.salt) * pow(GOLDEN, -1, self.modulus) % self.modulus
                if key < self.design.n and sign * self.evidence(key, row)[1] > self.enough:
                    return key
        return None

    def peel(self):
        """Return each key that can be confirmed, with its value."""
        read_at, fitted_at, flip = {}, {}, False
        for _ in range(200):
            before, moved = len(self.values), False
            for bucket in range(len(self.residual)):
                while SILENCE < self.energy(bucket) < 0.85 * read_at.get((bucket, flip), math.inf):
                    read_at[bucket, flip] = self.energy(bucket)
                    if (key := self.read(bucket, flip)) is not None:
                        self.refit(key)
            for key in self.values:
                if (energy := 1 / self.trust(key).sum()) < 0.9625 * fitted_at.get(key, math.inf):
                    fitted_at[key] = energy
                    moved |= self.refit(key) > 0.5
            grew = len(self.values) > before
            if flip and not grew and not moved:
                break
            flip = grew if flip else not grew and not moved
        return self.values

    def standard_errors(self):
        homes = [self.column(key)[0] for key in self.values]
        freedom = self.design.width - np.bincount(np.ravel(homes), minlength=len(self.residual))
        return [(np.maximum(freedom[b], 1) ** 2 / self.energy(b)).sum() ** -0.5 for b in homes]
