"""Correlation functions on even lags from −M to M: from records, and to spectra."""

import numpy as np
from scipy import fft

from ..arrays import Array, ComplexArray, RealArray
from ..progress import checkpoint

_BLOCK = 2**21  # entries of the transform's matrix, at once


def lagged_products(a: Array, b: Array, weights: RealArray, lags: int) -> RealArray:
    """(2M + 1,): Σ weight × a(t + lag) b(t) over (n, samples) records, as a mean over all t."""
    checkpoint()
    samples = a.shape[1]
    size = fft.next_fast_len(samples + lags, real=True)
    of_a = fft.rfft(a, size)
    products = of_a.real**2 + of_a.imag**2 if b is a else of_a * fft.rfft(b, size).conj()
    shifts = np.arange(-lags, lags + 1)
    return fft.irfft(weights @ products, size)[shifts] / (samples - np.abs(shifts))


def transform(values: RealArray, times: RealArray, frequencies: RealArray) -> ComplexArray:
    """(…, frequencies): ∫ values × exp(iωt) dt over even times, by the trapezium rule."""
    weights = np.gradient(times) * np.r_[0.5, np.ones(len(times) - 2), 0.5]
    rows, found = values.reshape(-1, len(times)) * weights, []
    for some in np.array_split(frequencies, 1 + len(frequencies) * len(times) // _BLOCK):
        checkpoint()
        phases = np.outer(times, some)
        found.append(rows @ np.cos(phases) + 1j * (rows @ np.sin(phases)))
    return np.hstack(found).reshape(*values.shape[:-1], -1)


def late_means(values: RealArray) -> RealArray:
    """(…, 2): over the third and last quarters of |lag|, with weights that cancel oscillations."""
    place = np.abs(np.linspace(-1, 1, values.shape[-1]))[:, None]
    windows = np.where(np.abs(place - [0.625, 0.875]) < 0.125, np.sin(4 * np.pi * place) ** 2, 0)
    return values @ (windows / windows.sum(axis=0))


def exponential_tail(rate: Array | float, times: RealArray, frequencies: RealArray) -> RealArray:
    """(…, frequencies): what `transform` lacks of exp(−rate × (|t| − end)), beyond both ends."""
    step, z = times[1] - times[0], np.asarray(rate)[..., None] - 1j * frequencies
    return step * (np.exp(1j * frequencies * times[-1]) / np.tanh(z * step / 2)).real
