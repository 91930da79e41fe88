"""Seeded problems from many kinds of matrix, signal and comparator, some outside `recover`'s model."""

import warnings
from functools import partial

import numpy as np
from scipy.fft import dct
from scipy.linalg import circulant

import onebitcs as ob
from onebitcs.experiments.matrices import KINDS, draw_matrix

FIRST_FRESH_SEED = 20_000  # the solver was developed on seeds below this


def neighbours(m, n, rng, correlation=0.5):
    phi = rng.standard_normal((m, n))
    for j in range(1, n):
        phi[:, j] = correlation * phi[:, j - 1] + np.sqrt(1 - correlation**2) * phi[:, j]
    return phi


def _near_twins(m, n, rng):
    phi = rng.standard_normal((m, n))
    phi[:, 1::2] = phi[:, ::2] + 10 ** rng.uniform(-3, -0.5) * phi[:, 1::2]
    return phi[:, rng.permutation(n)]


def _convolutions(m, n, rng):
    return np.vstack([circulant(rng.standard_normal(n)) for _ in range(m // n + 1)])[:m]


def _blurred(m, n, rng):
    distance = np.subtract.outer(np.arange(n), np.arange(n))
    return rng.standard_normal((m, n)) @ np.exp(-(distance**2) / 2)


def _waves(m, n, rng):
    return np.cos(np.outer(rng.uniform(0, np.pi, m), np.arange(n)) + rng.uniform(0, 7, (m, 1)))


def _gaussian(rng, *shape):
    return rng.standard_normal(shape)


MATRICES = {kind: partial(draw_matrix, kind) for kind in KINDS} | {
    "mildly correlated": neighbours,
    "row gains": lambda m, n, rng: _gaussian(rng, m, n) * 10 ** rng.uniform(-1, 1, (m, 1)),
    "heavy entries": lambda m, n, rng: rng.standard_t(2.5, (m, n)),
    "positive entries": lambda m, n, rng: rng.lognormal(0, 0.7, (m, n)),
    "large mean": lambda m, n, rng: _gaussian(rng, m, n) + 10,
    "common factors": lambda m, n, rng: (
        _gaussian(rng, m, n) + _gaussian(rng, m, 3) @ _gaussian(rng, 3, n)
    ),
    "sparse signs": lambda m, n, rng: rng.choice([-1.0, 0, 1], (m, n), p=[0.05, 0.9, 0.05]),
    "near twins": _near_twins,
    "convolutions": _convolutions,
    "blurred": _blurred,
    "waves": _waves,
    "masks on cosines": lambda m, n, rng: (rng.random((m, n)) < 0.5) @ dct(np.eye(n), norm="ortho"),
}


def _spread(values, n, rng):
    return rng.permutation(np.r_[values, np.zeros(n - len(values))])


SIGNALS = {
    "gaussian": lambda n, rng: _spread(_gaussian(rng, n // 12), n, rng),
    "three entries": lambda n, rng: _spread(_gaussian(rng, 3), n, rng),
    "flat": lambda n, rng: _spread(rng.choice([-1.0, 1.0], n // 12), n, rng),
    "positive": lambda n, rng: _spread(rng.exponential(size=n // 8), n, rng),
    "heavy": lambda n, rng: _spread(rng.standard_t(2, n // 6), n, rng),
    "compressible": lambda n, rng: _spread(_gaussian(rng, n) / np.arange(1, n + 1), n, rng),
    "one block": lambda n, rng: np.roll(np.r_[_gaussian(rng, 8), np.zeros(n - 8)], rng.integers(n)),
    "dense": lambda n, rng: _gaussian(rng, n),
}


def _thresholds(z, rng):
    thresholds = np.median(z) + z.std() * _gaussian(rng, z.size)
    return z > thresholds, {"thresholds": thresholds}


def _codes(z, rng, noise=0.0, flips=0.0):
    edges = z.mean() + z.std() * np.linspace(-1.8, 1.8, 7)
    codes = np.digitize(z + noise * z.std() * _gaussian(rng, z.size), edges)
    return np.where(rng.random(z.size) < flips, rng.integers(8, size=z.size), codes), {
        "edges": edges
    }


def _signs(z, rng, quantile=None, noise=0.0, flips=0.0, drift=0.0):
    level = 0.0 if quantile is None else np.quantile(z, quantile)
    z = z + z.std() * (noise * _gaussian(rng, z.size) + drift * np.linspace(-1, 1, z.size))
    return (z > level) ^ (rng.random(z.size) < flips), {}


COMPARATORS = {
    "clean": _signs,
    "5% flips": partial(_signs, flips=0.05),
    "noise": partial(_signs, noise=0.3),
    "at the median": partial(_signs, quantile=0.5),
    "at the 90th percentile": partial(_signs, quantile=0.9),
    "offset, noise and flips": partial(_signs, quantile=0.3, noise=0.1, flips=0.02),
    "thresholds": _thresholds,
    "3 bits": _codes,
    "3 bits, noise and flips": partial(_codes, noise=0.1, flips=0.02),
    "drifting": partial(_signs, quantile=0.5, drift=0.3),
    "missed pulses": lambda z, rng: ((z > np.median(z)) & (rng.random(z.size) > 0.1), {}),
}


def problem(seed, large=False):
    """Return the kinds drawn for this seed, and phi, y, x0 and the options of `recover`.

    Only `large` problems reach VAMP, and EP on a working set.
    """
    rng = np.random.default_rng([2013, seed])
    matrix, signal, comparator = (
        str(rng.choice(list(k))) for k in (MATRICES, SIGNALS, COMPARATORS)
    )
    n = int(rng.choice([288, 384] if large else [64, 96, 160]))
    m = n * int(rng.choice([1, 2, 3, 4] if large else [1, 2, 4, 8]))
    phi, x0 = MATRICES[matrix](m, n, rng), SIGNALS[signal](n, rng)
    y, options = COMPARATORS[comparator](phi @ x0, rng)
    kinds = {"matrix": matrix, "signal": signal, "comparator": comparator, "n": n, "m": m}
    return kinds, phi, y, x0, options


def trial(seed, large=False):
    """Solve one problem. Its `excess` is the error over the forecast, in dB."""
    kinds, phi, y, x0, options = problem(seed, large)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ob.ConvergenceWarning)
        result = ob.recover(phi, y, **options)
    error = ob.mse(result.x, x0)
    return kinds | {
        "method": result.method,
        "converged": result.converged,
        "mse": error,
        "expected_mse": result.expected_mse,
        "excess": 10 * np.log10(error / result.expected_mse),
    }
