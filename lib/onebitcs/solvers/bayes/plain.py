"""GAMP on the paper's own model, as one compiled loop.

It takes the steps of `gamp.run_gamp`, whose calls cost more than their arithmetic on a small problem.
"""

import math
from typing import Any

import numpy as np

from onebitcs.model.checks import Array
from onebitcs.solvers.bayes.cells import differentiate
from onebitcs.solvers.bayes.convergence import SLOW, TOLERANCE, damp, movement, next_step
from onebitcs.solvers.bayes.gamp import DAMPING, run_gamp
from onebitcs.solvers.bayes.matrix import SMALL_MATRIX, sum_rows
from onebitcs.solvers.bayes.posterior import Posterior
from onebitcs.solvers.bayes.prior import learn_one_slab
from onebitcs.solvers.kernels.jit import kernel


@kernel
def _iterate(matrix: Any, sensor: Any, weights: Array, variances: Array, entries: Any) -> Any:
    """Update the arrays in place: the `Likelihood.arguments`, the prior's two, and the `Entries`.

    Return the mean after each iteration, whether it settled, and the readings' log-probability.
    """
    phi, row_scale, column_share = matrix
    prediction, row_variance, slope, curvature = sensor[5:9]
    precision, field = entries[0][0], entries[1][0]  # the rows of the only signal
    mean, variance = entries[2][0], entries[3][0]
    damped_slope = np.zeros(slope.size)
    gradient, damped_mean, direction = np.zeros((3, mean.size))
    means = []
    step, last_move = 1 - DAMPING, math.inf
    for count in range(1, SLOW + 1):
        this_step = step if count > 1 else 1.0  # at first there are no old messages

        # Predict each reading from all the others, Eq. (P6), and compare, Eq. (P4).
        row_variance.fill(column_share @ variance)
        products = phi @ mean
        for mu in range(slope.size):
            prediction[mu] = row_scale[mu] * products[mu] - row_variance[mu] * damped_slope[mu]
        log_probability = differentiate(*sensor)
        damp(damped_slope, slope, this_step)

        # Gather H and Γ, Eq. (P6), and infer the entries, Eq. (P5).
        damp(gradient, sum_rows(phi, row_scale, slope), this_step)
        damp(damped_mean, mean, this_step)
        total_curvature = max(curvature.sum(), 0.0)
        for i in range(mean.size):
            precision[i] += this_step * (column_share[i] * total_curvature - precision[i])
            field[i] = gradient[i] + precision[i] * damped_mean[i]
        weights[1] = learn_one_slab(weights, variances, entries)
        weights[0] = 1 - weights[1]
        means.append(entries[2].copy())

        move = movement(mean, variance, direction) / step**2
        if not TOLERANCE <= move < math.inf:
            break
        step, last_move = next_step(step, move > last_move, count), move
    return means, move < TOLERANCE, log_probability


def run_plain(fit: Posterior) -> Posterior:
    """Fit the plain model to a matrix of independent entries, until it settles or is slow to."""
    matrix, prior = fit.matrix, fit.prior
    sensor, *other_signals = fit.likelihoods
    if sensor.learn_gain:  # thresholds that lie ever closer to z keep the error falling for long
        return run_gamp(fit, max_iter=300)
    if other_signals or math.prod(matrix.entries.shape) > SMALL_MATRIX:
        return run_gamp(fit, SLOW)
    sensor.update(np.zeros(sensor.low.size), matrix.row_variances(fit.entries.variance[0]))
    arrays = matrix.entries, matrix.row_scale, matrix.column_share
    means, fit.settled, sensor.log_probability = _iterate(
        arrays, sensor.arguments, prior.weights, prior.variances, tuple(fit.entries)
    )
    fit.method, prior.density = "gamp", prior.weights.item(1)
    for mean in means:
        fit.record(mean)
    return fit
