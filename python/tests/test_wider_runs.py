"""The wider model in learning, and together with borders, streaming, tiles and checkpoints."""

import json

import numpy as np
import pytest
from conftest import command, messages, noise, waves
from scipy.ndimage import gaussian_filter

import dcsc

EVERYTHING = {"beta": 0.5, "joint_weight": 0.5, "background_weight": 8, "outlier_weight": 1.5}
LEARNING = {"axes": "ncx", "filters": 3, "filter_size": 6, "device": "cpu", **EVERYTHING}


def planted(shape, size, draw):
    """Return four filters, and a signal that is made of them."""
    axes = tuple(range(1, 1 + len(shape)))
    window = np.prod(np.meshgrid(*[np.hanning(taps + 2)[1:-1] for taps in size], indexing="ij"), 0)
    filters = draw(4, *size, seed=1) * np.sqrt(window)
    filters -= filters.mean(axes, keepdims=True)
    filters /= np.sqrt(np.sum(np.abs(filters) ** 2, axes, keepdims=True))
    values = draw(4, *shape, seed=2)
    codes = (np.random.default_rng(3).random(values.shape) < 0.15 / np.prod(size)) * (values + values / np.abs(values))
    signal = np.fft.ifftn((np.fft.fftn(filters, shape, axes) * np.fft.fftn(codes, axes=axes)).sum(0))
    return filters, (signal if draw is waves else signal.real) + 0.02 * draw(*shape, seed=4)


def worst_match(truth, learned):
    """The correlation, up to shift and phase, of the planted filter that was learned worst."""
    axes = tuple(range(1, truth.ndim))
    truth, learned = (np.fft.fftn(filters, [64] * len(axes), axes) for filters in (truth, learned))
    return min(np.abs(np.fft.ifftn(spectrum * learned.conj(), axes=axes)).max() for spectrum in truth)


def with_background(x):
    background = gaussian_filter(noise(*x.shape, seed=5), 400 if x.ndim == 1 else 30, mode="wrap")
    return x + 100 + 10 * x.std() * background / background.std()


@pytest.mark.parametrize(("shape", "size"), [((20_000,), (24,)), ((128, 128), (7, 7))])
@pytest.mark.parametrize("kind", ["complex", "background", "outliers"])
def test_planted_filters_are_recovered(shape, size, kind):
    truth, x = planted(shape, size, waves if kind == "complex" else noise)
    options = {"background": {"background_weight": 100 ** (2 - len(shape))}, "outliers": {"outlier_weight": 0.1}}
    if kind == "background":
        x = with_background(x)
    elif kind == "outliers":
        x = x + 5 * (np.random.default_rng(6).random(shape) < 0.03) * noise(*shape, seed=7)
    dictionary = dcsc.learn(x, axes="yx"[-x.ndim :], filters=4, filter_size=size[0] + 4, **options.get(kind, {}))
    assert worst_match(truth, dictionary.filters[:, 0]) > 0.99


def test_a_background_that_is_too_stiff_gets_a_warning():
    x = with_background(planted((64, 64), (5, 5), noise)[1])
    with pytest.warns(UserWarning, match="nearly constant.*background_weight"):
        dcsc.learn(x, axes="yx", filters=4, filter_size=7, background_weight=100, beta=0.2)


def test_complex_filters_can_have_rank_one():
    pattern, (waveforms, x) = waves(3, 1), planted((6000,), (12,), waves)
    dictionary = dcsc.learn(pattern * x, axes="cx", filters=4, filter_size=16, rank=1)
    assert all(np.linalg.matrix_rank(filter, tol=1e-4) == 1 for filter in dictionary.filters)
    assert worst_match(
        waveforms, np.einsum("c,kcx->kx", pattern[:, 0].conj(), dictionary.filters)
    ) > 0.99 * np.linalg.norm(pattern)


@pytest.mark.parametrize("coder", ["working-set", "admm"])
def test_streaming_takes_the_steps_of_a_whole_run_and_learning_ends_where_coding_would(coder):
    x = waves(4, 2, 150) + 20
    whole = dcsc.learn(x, coder=coder, max_iterations=6, **LEARNING)
    streamed = dcsc.learn(x, coder=coder, max_iterations=6, stream=1, **LEARNING)
    np.testing.assert_allclose(streamed.filters, whole.filters, atol=2e-4)
    learned = dcsc.learn(x, coder=coder, **LEARNING)
    coded = dcsc.encode(x, learned, axes="ncx", tolerance=1e-5)
    assert learned.report["objective"] == pytest.approx(coded.report["objective"], rel=2e-3)
    assert learned.report["objective"] < 0.99 * whole.report["history"][0]["objective"]


@pytest.mark.parametrize("more", [{"schedule": "paper"}, {"batch_size": 2}, {"device": "vulkan"}], ids=str)
def test_other_ways_to_learn_come_near_the_default(more):
    x = waves(4, 2, 100)
    usual, other = (dcsc.learn(x, **LEARNING | options) for options in ({}, more))
    assert dcsc.encode(x, other, axes="ncx").report["objective"] < 1.03 * usual.report["objective"]


@pytest.mark.parametrize("model", [{"background_weight": 0, "outlier_weight": 0}, {}], ids=["joint", "everything"])
def test_a_run_resumes_from_its_checkpoint(model):
    x = (noise if model else waves)(3, 2, 150)
    options = LEARNING | model | {"tolerance": 0}
    dcsc.learn(x, checkpoint="run.npz", resume=True, max_iterations=5, **options)
    resumed = dcsc.learn(x, checkpoint="run.npz", resume=True, max_iterations=12, **options).report
    whole = dcsc.learn(x, max_iterations=12, **options).report
    assert resumed["history"][2]["objective"] == whole["history"][2]["objective"]
    assert resumed["objective"] == pytest.approx(whole["objective"], rel=3e-3 * (not model))


@pytest.mark.parametrize("boundary", ["masked", "reflect"])
def test_a_background_does_not_wrap_round_a_border(boundary):
    ramp = np.linspace(0, 100, 2000)
    dictionary = dcsc.Dictionary(np.array([[[0.7, -0.7]]]))
    codes = dcsc.encode(ramp + 0.1 * noise(2000), dictionary, beta=5, background_weight=50, boundary=boundary)
    assert np.abs(codes.background - ramp).max() < 0.5


def test_gross_outliers_leave_no_trace():
    x, filters = with_background(noise(3000)), dcsc.Dictionary(noise(4, 1, 9, seed=1) / 3)
    hits = np.random.default_rng(0).random(3000) < 0.01
    options = {"beta": 1.5, "background_weight": 20, "outlier_weight": 1}
    mild, gross = (dcsc.decode(dcsc.encode(x + size * hits, filters, **options), filters) for size in (30, 1e5))
    assert np.sqrt(np.mean((gross - mild) ** 2)) < 0.02


@pytest.mark.parametrize(("shape", "boundary"), [((2, 150_000), "circular"), ((2, 300, 400), "reflect")])
def test_tiles_reach_the_objective_of_a_whole_run(shape, boundary):
    x = np.stack([with_background(channel) for channel in noise(*shape)])
    np.save("x.npy", x)
    np.save("d.npy", noise(3, 1, *[4] * (x.ndim - 1), seed=1) / 2 ** (x.ndim - 1))
    axes = "yx"[1 - x.ndim :]
    line = ["encode", "x.npy", "--axes", "c" + axes, "-d", "d.npy", "--dictionary-axes", "kc" + axes, "--json"]
    line += ["--boundary", boundary, "--device", "cpu", "--threads", 2]
    line += [word for name, value in EVERYTHING.items() for word in ("--" + name.replace("_", "-"), value)]
    whole = json.loads(command(*line, "-o", "whole.npz"))
    tiled = json.loads(command(*line, "-o", "tiled.npz", "--max-memory", "90M"))
    assert tiled["memory"]["tiles"] > 1 == whole["memory"]["tiles"]
    for name in ("objective", "psnr", "nonzeros"):
        assert tiled[name] == pytest.approx(whole[name], rel=5e-3 if name == "nonzeros" else 5e-4)
    whole, tiled = (dcsc.Codes.load(name) for name in ("whole.npz", "tiled.npz"))
    for part in (dcsc.Codes.to_dense, lambda codes: codes.background, lambda codes: codes.outliers):
        assert np.std(part(whole) - part(tiled)) < 0.02


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--non-negative-codes", "complex codes have no sign"),
        ("--non-negative-filters", "complex filters have no sign"),
        ("--preprocess contrast", "no contrast"),
        ("--joint-weight 1 --init d.npy --dictionary-axes kcx", "share one code"),
    ],
)
def test_combinations_without_a_meaning_are_refused(flags, words):
    np.save("x.npy", waves(2, 50))
    np.save("d.npy", noise(2, 2, 5))
    assert words in messages(
        "learn", "x.npy", "--axes", "cx", "--filter-size", 5, "-o", "out.npz", *flags.split(), status=2
    )
