"""Compares the coders with FISTA in NumPy, on seeded combinations of options."""

import numpy as np
import pytest

import dcsc

CODERS = [{"coder": "working-set"}, {"coder": "admm"}, {"coder": "admm", "precision": "f64"}]


class Problem:
    """One signal with axes (channel, x), and a random choice of mask and penalties."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        count, channels, taps, self.length = random.integers((1, 1, 2, 16), (9, 4, 12, 80))
        filters = random.standard_normal((count, channels, taps))
        filters = filters.cumsum(-1) if random.random() < 0.4 else filters
        self.filters = filters / np.linalg.norm(filters, axis=(1, 2), keepdims=True)
        self.x = random.standard_normal((channels, self.length)) + random.choice([0, 0, 5])
        self.mask = 1.0 * (random.random(self.x.shape) >= random.choice([0, 0, 0.3, 0.9]))
        self.mask[:, 0] = 1
        self.beta = random.choice([0.03, 0.1, 0.5])
        self.l2 = random.choice([0, 0, 0.01, 1])
        self.group = random.choice([0, 0, 0, 0.2, 5])
        self.non_negative = bool(random.random() < 0.3)
        self.weights = random.uniform(0.3, 2, count) if random.random() < 0.3 else np.ones(count)
        padded = np.pad(self.filters, ((0, 0), (0, 0), (0, self.length - taps)))
        self.spectra = np.fft.rfft(np.roll(padded, -(taps // 2), -1))

    def residual(self, z):
        return self.mask * (self.x - np.fft.irfft((self.spectra * np.fft.rfft(z)[:, None]).sum(0), self.length))

    def objective(self, z):
        l1 = self.beta * np.sum(self.weights[:, None] * np.abs(z))
        groups = self.group * np.linalg.norm(z, axis=0).sum()
        return 0.5 * np.sum(self.residual(z) ** 2) + l1 + 0.5 * self.l2 * np.sum(z * z) + groups

    def fista(self, z, iterations):
        step = 1 / (np.abs(self.spectra) ** 2).sum((0, 1)).max()
        bound = step * self.beta * self.weights[:, None]
        ahead = z
        for iteration in range(iterations):
            correlations = (self.spectra.conj() * np.fft.rfft(self.residual(ahead))).sum(1)
            u = ahead + step * np.fft.irfft(correlations, self.length)
            shrunk = u - np.clip(u, -np.inf if self.non_negative else -bound, bound)
            shrunk *= np.maximum(0, 1 - step * self.group / np.maximum(np.linalg.norm(shrunk, axis=0), 1e-300))
            z, previous = shrunk / (1 + step * self.l2), z
            ahead = z + iteration / (iteration + 3) * (z - previous)
        return self.objective(z)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(24))
def test_every_coder_ends_near_the_optimum_and_reports_its_objective(seed):
    problem = Problem(seed)
    options = {
        "axes": "cx",
        "device": "cpu",
        "beta": problem.beta,
        "mask": problem.mask,
        "l1_weights": None if (problem.weights == 1).all() else problem.weights,
        "l2_weight": problem.l2,
        "group_weight": problem.group,
        "non_negative_codes": problem.non_negative,
    }
    coders = CODERS[1:] if problem.group else CODERS
    results = [dcsc.encode(problem.x, dcsc.Dictionary(problem.filters), **options, **coder) for coder in coders]
    optimum = problem.fista(results[-1].to_dense()[0], 600)
    for codes in results:
        assert codes.report["objective"] == pytest.approx(problem.objective(codes.to_dense()[0]), rel=2e-4)
        assert codes.report["objective"] <= 1.01 * optimum
        assert codes.report["objective"] - codes.report["duality_gap"] <= optimum * (1 + 1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_choose_the_step_of_non_negative_filters_under_a_mask(seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=(3, 1, 40))
    options = {"axes": "ncx", "mask": random.random(x.shape) < 0.5, "filters": 16, "filter_size": 5, "beta": 0.3}
    options |= {"non_negative_filters": True, "seed": seed, "max_iterations": 8, "device": "cpu", **CODERS[2]}
    whole = dcsc.learn(x, **options)
    streamed = dcsc.learn(x, stream=1, **options)
    np.testing.assert_allclose(streamed.filters, whole.filters, atol=1e-8)


@pytest.mark.filterwarnings("ignore")
def test_auto_changes_to_admm_where_the_working_set_crawls_and_ends_at_the_same_optimum():
    random = np.random.default_rng(0)
    filters = random.normal(size=(1, 2, 200)).cumsum(-1) + 0.15 * random.normal(size=(8, 2, 200)).cumsum(-1)
    filters /= np.linalg.norm(filters, axis=(1, 2), keepdims=True)
    dictionary = dcsc.Dictionary(filters)
    hard = random.normal(size=(2, 600))
    options = {"axes": "cx", "beta": 0.02, "device": "cpu"}
    auto = dcsc.encode(hard, dictionary, **options)
    admm = dcsc.encode(hard, dictionary, coder="admm", **options).report
    assert (auto.report["coder"], auto.report["stop_reason"]) == ("admm", "converged")
    assert auto.report["objective"] == pytest.approx(admm["objective"], rel=1e-3)
    iterations = [record["iteration"] for record in auto.report["history"]]
    # The working set measures after its continuation, and then after every 16 sweeps.
    assert iterations[0] == 0 and iterations[2] - iterations[1] == 16 and iterations == sorted(set(iterations))
    # Each example begins with the working set, whatever the examples before it needed.
    easy = 0.01 * random.normal(size=(2, 600))
    alone = dcsc.encode(easy, dictionary, **options)
    assert alone.report["coder"] == "working-set" and alone.report["nonzeros"] > 0
    np.testing.assert_array_equal(dcsc.encode([hard, easy], dictionary, **options).to_dense()[1], alone.to_dense()[0])
