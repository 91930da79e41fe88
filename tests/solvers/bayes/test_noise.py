"""`recover` in noise: on sparse matrices, on Fourier matrices, and far below the noise."""

import numpy as np
import pytest
from scipy import sparse
from scipy.fft import fft, ifft
from scipy.signal import lfilter, max_len_seq
from scipy.sparse.linalg import LinearOperator

import onebitcs as ob

lenient = pytest.mark.filterwarnings("ignore::onebitcs.ConvergenceWarning")


def complex_normal(rng, size):
    return rng.standard_normal((size, 2)) @ [1, 1j] / np.sqrt(2)


def iq_signs(z):
    return np.sign(z.real) + 1j * np.sign(z.imag)


def sparse_masks(seed, m=900, n=120):
    rng = np.random.default_rng(seed)
    phi, x0 = (rng.random((m, n)) < 0.1) * 1.0, ob.make_problem(n, 1, k=8, seed=seed).x0
    return phi, np.sign(phi @ x0 + 0.5 * np.std(phi @ x0) * rng.standard_normal(m)), x0


@pytest.mark.parametrize("seed", range(4))
def test_noise_on_a_sparse_matrix_in_any_form_and_polarity(seed):
    phi, y, x0 = sparse_masks(seed)
    result = ob.recover(phi, y)
    assert ob.mse(result.x, x0) < min(0.15, 5 * result.expected_mse)
    assert np.array_equal(ob.recover(sparse.csr_array(phi), y).x, result.x)
    chops = np.random.default_rng(seed).choice([-1.0, 1.0], y.size)
    chopped = ob.recover(phi * chops[:, None], y * chops)
    assert ob.mse(chopped.x, result.x) < 0.05 * result.expected_mse


def test_negated_rows_of_a_gaussian_matrix_change_nothing():
    p = ob.make_problem(128, 384, k=16, seed=0)
    negated = ob.recover(
        p.phi * -p.y[:, None] * np.resize([1, -1], (384, 1)), np.resize([-1, 1], 384)
    )
    np.testing.assert_allclose(negated.x, ob.recover(p.phi, p.y).x, atol=1e-9)


@pytest.mark.parametrize(("noise", "flip"), [(1.0, 0.0), (0.0, 0.15)])
def test_noise_and_flips_are_told_apart(noise, flip):
    p = ob.make_problem(256, 4096, k=16, seed=0)
    rng, z = np.random.default_rng(1), p.phi @ p.x0
    y = (z + noise * z.std() * rng.standard_normal(z.size) > 0) ^ (rng.random(z.size) < flip)
    assert ob.recover(p.phi, y).flip_rate == pytest.approx(flip, abs=0.03)


def test_a_few_tones_among_more_columns_than_a_full_covariance_could_hold():
    n, errors = 4096, []
    phi = LinearOperator(
        (n, n), lambda x: ifft(x.ravel()), lambda a: fft(a.ravel()) / n, dtype=complex
    )
    for seed in range(2):
        rng, x0 = np.random.default_rng(seed), np.zeros(n, complex)
        x0[rng.choice(n, 3, replace=False)] = complex_normal(rng, 3)
        z = phi @ x0
        result = ob.recover(phi, iq_signs(z + 0.1 * z.std() * complex_normal(rng, n)))
        assert result.method == "ep"
        errors.append(ob.mse(result.x, x0))
    assert np.mean(errors) < 0.005


def satellites(seed):
    """Four spreading codes at 511 delays each, 14 to 20 dB below band-limited noise."""
    rng, chips = np.random.default_rng(seed), 511
    first, second = (1.0 - 2 * max_len_seq(9, taps=taps)[0] for taps in ([5], [6, 4, 3]))
    codes = fft([np.repeat(first * np.roll(second, 7 * i), 4) for i in range(4)])
    m = 4 * chips
    carriers = np.exp(2j * np.pi * np.outer(rng.uniform(-3, 3, 4), np.arange(m)) / m)

    def forward(x):
        return np.sum(ifft(np.tile(fft(x.reshape(4, chips)), 4) * codes) * carriers, axis=0)

    def back(a):
        spectra = fft(carriers.conj() * a.ravel()) * codes.conj()
        return ifft(spectra.reshape(4, 4, chips).mean(axis=1)).ravel()

    phi, x0 = LinearOperator((m, m), forward, back, dtype=complex), np.zeros(m, complex)
    places = chips * np.arange(4) + rng.integers(chips, size=4)
    x0[places] = 10 ** (-np.array([14, 16, 18, 20]) / 20) * np.exp(2j * np.pi * rng.random(4))
    noise = lfilter([0.92, 0.39], 1, complex_normal(rng, m))
    return phi, phi @ x0 + noise, places


@lenient
@pytest.mark.parametrize("bits", [1, 2])
def test_far_below_the_noise_it_finds_what_correlation_finds_and_little_else(bits):
    found, rival, false = 0, 0, []
    for seed in range(5):
        phi, samples, places = satellites(seed)
        edges = [0.0] if bits == 1 else [-0.7, 0.0, 0.7]
        codes = np.digitize(samples.real, edges) + 1j * np.digitize(samples.imag, edges)
        result = ob.recover(phi, codes, edges=edges)
        detected = result.support_probability > 0.5
        power = np.abs(phi.rmatvec(codes - len(edges) / 2 * (1 + 1j))) ** 2
        found += detected[places].sum()
        rival += np.sum(power[places] > power.mean() * np.log(3 * power.size))
        false.append(detected.sum() - detected[places].sum())
        assert result.flip_rate < 0.1
    assert found >= 0.85 * rival > 5 and max(false) <= 2


@lenient
def test_a_few_clean_signs_are_not_put_down_to_noise():
    """Heavy entries get the general model, which starts noisy and must find its way down."""
    errors = []
    for seed in range(20):
        p = ob.make_problem(100, 60, k=2, seed=seed)
        phi = p.phi * np.random.default_rng(seed + 100).standard_normal(p.phi.shape)
        errors.append(ob.mse(ob.recover(phi, phi @ p.x0 > 0).x, p.x0))
    assert np.mean(errors) < 0.1
