"""Rules that score the points of a front. Higher is better; every objective is minimised here."""

from __future__ import annotations

import warnings

import numpy as np

from feederlab.basics.errors import InputError

_RANDOM_INDEX = (0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45)
"""Saaty's mean inconsistency of random judgements, for three objectives and more."""


def _membership(values: np.ndarray) -> np.ndarray:
    """1 at an objective's best value on the front, and 0 at its worst."""
    span = np.ptp(values, axis=0)
    return 1 - (values - values.min(axis=0)) / np.where(span > 0, span, 1)


def fuzzy(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The satisfaction of the least satisfied objective. A lower weight discounts a shortfall."""
    return (1 - weights / weights.max() * (1 - _membership(values))).min(axis=1)


def topsis(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Closeness to the ideal point, relative to the worst, with vector normalisation."""
    size = np.linalg.norm(values, axis=0)
    scaled = weights * values / np.where(size > 0, size, 1)
    near, far = (np.linalg.norm(scaled - end, axis=1) for end in (scaled.min(0), scaled.max(0)))
    return np.divide(far, near + far, out=np.ones(len(values)), where=near + far > 0)


def ahp(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Under each objective, the best point is preferred to the worst 9 to 1, the top of Saaty's
    scale, and the others lie between in proportion."""
    preference = 1 + 8 * _membership(values)
    return preference / preference.sum(axis=0) @ weights / weights.sum()


def priorities(judgements: np.ndarray) -> np.ndarray:
    """The weights of a matrix that says how many times more each row matters than each column."""
    if not (judgements > 0).all() or not np.allclose(judgements * judgements.T, 1, atol=0.05):
        raise InputError("pairwise judgements must be positive, with a[j][i] = 1 / a[i][j]")
    roots, vectors = np.linalg.eig(judgements)
    top, count = np.argmax(roots.real), len(judgements)
    if count > 2:
        ratio = (roots[top].real - count) / (count - 1) / _RANDOM_INDEX[min(count, 9) - 3]
        if ratio > 0.1:
            message = f"the judgements contradict each other: consistency ratio {ratio:.2f}"
            warnings.warn(message, stacklevel=4)
    return vectors[:, top].real / vectors[:, top].real.sum()


RULES = {"fuzzy": fuzzy, "topsis": topsis, "ahp": ahp}
