"""Compares the coders with FISTA in NumPy, on seeded combinations of the wider model's parts."""

import numpy as np
import pytest

import dcsc

CODERS = [
    {"coder": "working-set", "device": "cpu"},
    {"coder": "admm", "device": "cpu", "precision": "f64"},
    {"coder": "working-set", "device": "vulkan"},
    {"coder": "admm", "device": "vulkan"},
]


def shrink(values, bound, axis=()):
    norms = np.sqrt(np.sum(np.abs(values) ** 2, axis=axis, keepdims=True))
    return values * np.maximum(0, 1 - bound / np.maximum(norms, 1e-300))


class Problem:
    """One signal with axes (joined channel, channel, …), and codes with axes (joined channel, filter, …)."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        is_complex = seed % 2 == 1
        self.joint = 0.2 * (seed % 4 > 1)
        self.background, self.outliers = [(5, 0), (0, 0.4), (0, 0), (40, 0.4), (0.5, 0.4)][seed % 5]
        shape = [(53,), (12, 9), (4, 5, 6)][seed % 3]
        self.axes = tuple(range(2, 2 + len(shape)))
        size = [int(random.integers(2, 5)) for _ in shape]
        count, channels = random.integers((1, 1), (6, 4))
        joined, channels = (channels, 1) if self.joint else (1, channels)

        def draw(*sizes):
            return random.standard_normal(sizes) + (1j * random.standard_normal(sizes) if is_complex else 0)

        filters = draw(count, channels, *size)
        self.filters = filters / np.sqrt(np.sum(np.abs(filters) ** 2, (1, *self.axes), keepdims=True))
        self.x = draw(joined, channels, *shape) + 30 * (self.background > 0)
        self.x += 20 * (self.outliers > 0) * (random.random(self.x.shape) < 0.03)
        self.mask = random.choice([[1, 1, 1], [0, 1, 1], [0, 0.5, 1]][random.integers(3)], self.x.shape) * 1.0
        self.beta = 0.3
        self.l2 = random.choice([0, 0, 0.3])
        self.group = random.choice([0, 0, 0, 0.2])
        self.non_negative = bool(random.random() < 0.3) and not is_complex
        weights = random.uniform(0.5, 2, count) if random.random() < 0.3 else np.ones(count)
        self.weights = weights.reshape(-1, *[1] * len(shape))
        padded = np.pad(
            self.filters, [(0, 0)] * 2 + [(0, whole - taps) for whole, taps in zip(shape, size, strict=True)]
        )
        self.spectra = np.fft.fftn(np.roll(padded, [-(taps // 2) for taps in size], self.axes), axes=self.axes)

    def convolve(self, rule, spectra, values):
        result = np.fft.ifftn(np.einsum(rule, spectra, np.fft.fftn(values, axes=self.axes)), axes=self.axes)
        return result if np.iscomplexobj(self.x) else result.real

    def residual(self, z, b, e):
        return self.mask * (self.x - b - e - self.convolve("kc...,gk...->gc...", self.spectra, z))

    def objective(self, z, b, e):
        squares = np.abs(z) ** 2
        value = 0.5 * np.sum(np.abs(self.residual(z, b, e)) ** 2) + self.beta * np.sum(self.weights * np.abs(z))
        value += 0.5 * self.l2 * squares.sum() + self.joint * np.sqrt(squares.sum(0)).sum()
        value += self.group * np.sqrt(squares.sum((0, 1))).sum() + self.outliers * np.abs(e).sum()
        return value + 0.5 * self.background * sum(np.sum(np.abs(b - np.roll(b, 1, axis)) ** 2) for axis in self.axes)

    def fista(self, now, iterations):
        step = 1 / (2 + (np.abs(self.spectra) ** 2).sum((0, 1)).max())
        frequencies = np.meshgrid(*[np.fft.fftfreq(size) for size in self.x.shape[2:]], indexing="ij")
        low_pass = 1 / (1 + step * self.background * sum(2 - 2 * np.cos(2 * np.pi * f) for f in frequencies))
        ahead = now
        for iteration in range(iterations):
            z, b, e = ahead
            pull = step * self.mask * self.residual(*ahead)
            z = z + self.convolve("kc...,gc...->gk...", self.spectra.conj(), pull)
            z = shrink(np.maximum(z, 0) if self.non_negative else z, step * self.beta * self.weights)
            z = shrink(shrink(z, step * self.joint, 0), step * self.group, (0, 1)) / (1 + step * self.l2)
            b = self.convolve("...,gc...->gc...", low_pass, b + pull) * (self.background > 0)
            e = shrink(e + pull, step * self.outliers) * (self.outliers > 0)
            now, before = (z, b, e), now
            ahead = [new + iteration / (iteration + 3) * (new - old) for new, old in zip(now, before, strict=True)]
        return self.objective(*now)

    def encode(self, **options):
        flat = (-1, *self.x.shape[2:])
        return dcsc.encode(
            self.x.reshape(flat),
            dcsc.Dictionary(self.filters),
            axes="c" + "tyx"[-len(self.axes) :],
            beta=self.beta,
            mask=self.mask.reshape(flat),
            l1_weights=None if (self.weights == 1).all() else self.weights.ravel(),
            l2_weight=self.l2,
            group_weight=self.group,
            non_negative_codes=self.non_negative,
            joint_weight=self.joint,
            background_weight=self.background,
            outlier_weight=self.outliers,
            **options,
        )

    def unknowns(self, codes):
        parts = [(self.background, codes.background), (self.outliers, codes.outliers)]
        return [codes.to_dense(), *[np.reshape(part, self.x.shape) if weight else 0 * self.x for weight, part in parts]]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(20))
def test_every_coder_ends_near_the_optimum_and_reports_its_objective_and_a_true_gap(seed):
    problem = Problem(seed)
    # Each variant of the shaders takes a while to compile.
    coders = CODERS[:2] + [CODERS[2 + seed // 4 % 2]] * (seed % 3 == 0)
    results = [problem.encode(**coder) for coder in coders if coder["coder"] == "admm" or not problem.group]
    optimum = problem.fista(problem.unknowns(results[0]), 500)
    for codes in results:
        report = codes.report
        assert report["stop_reason"] == ("converged" if codes.nonzeros else "zero_codes")
        assert report["objective"] == pytest.approx(problem.objective(*problem.unknowns(codes)), rel=1e-4)
        assert report["objective"] <= 1.003 * optimum
        assert 0.8 * optimum <= report["objective"] - report["duality_gap"] <= optimum * (1 + 1e-5)
