"""Section 3.1 of the paper, transcribed step by step with no thought for speed.

It shares no code with the library. The tests use it as a reference, and the benchmarks compile it.
"""

import numba
import numpy as np


@numba.njit
def draw_noise(rng, sigma, noise_a, noise_b):
    for i in range(len(noise_a)):
        for j in range(i + 1):
            noise_a[i, j] = noise_a[j, i] = np.exp(sigma * rng.standard_normal())
            noise_b[i, j] = noise_b[j, i] = np.exp(sigma * rng.standard_normal())


@numba.njit
def literal_scheme(
    rng, a, b, mass, sizes, steps, dt, h, L, sigma=0.0, fixed_rho=None, hold=1, draw=None
):
    M = round(L / h)
    centres = (np.arange(M) + 0.5) * h
    bins = (sizes / h).astype(np.int64)
    Kc, Kf = np.zeros((M, M)), np.zeros((M, M))
    noise_a, noise_b = np.ones((M, M)), np.ones((M, M))
    for step in range(steps):
        # Step 1: the density, the kernels and the rates.
        rho = np.bincount(bins, minlength=M) / (h * bins.size)
        if sigma > 0 and step % hold == 0:
            if draw is None:
                draw_noise(rng, sigma, noise_a, noise_b)
            else:
                draw(rng, sigma, noise_a, noise_b)
        rate_c, rate_f = np.zeros(M), np.zeros(M)
        for old in range(M):
            for new in range(M):
                m = abs(new - old)
                if new > old:
                    at_edge = (rho[m - 1] + rho[m]) / 2 if fixed_rho is None else fixed_rho[m]
                    rate = a(centres[old], m * h) * noise_a[old, m]
                    Kc[old, new] = rate * mass * at_edge / (m * h)
                else:
                    rate = b(centres[new], m * h) * noise_b[new, m]
                    Kf[old, new] = rate * centres[new] / centres[old]
                rate_c[old] += Kc[old, new] * h
                rate_f[old] += Kf[old, new] * h

        # Step 2: each individual decides whether it jumps, how, and where to.
        for k in range(bins.size):
            old = bins[k]
            rate = rate_c[old] + rate_f[old]
            if rng.random() > 1 - np.exp(-rate * dt):
                continue
            merges = rng.random() <= rate_c[old] / rate
            row, total = (Kc[old], rate_c[old]) if merges else (Kf[old], rate_f[old])
            goal, summed = rng.random(), 0.0
            for new in range(M):
                summed += h * row[new] / total
                if row[new] > 0:
                    bins[k] = new
                if summed > goal:
                    break
    return centres[bins]
