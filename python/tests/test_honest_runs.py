"""Tests that a run keeps its best result, says truly why it stopped, and loses no mask."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
from conftest import QUICK, command, messages, noise
from PIL import Image

import dcsc
from dcsc.estimator import ConvolutionalDictionaryLearning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BANK = dcsc.Dictionary(noise(8, 1, 24, seed=1) / 24**0.5)


@pytest.mark.parametrize("options", [{}, {"coder": "admm", "boundary": "masked"}])
def test_a_run_returns_the_lowest_objective_that_it_measured(options):
    restored = 0
    for iterations in range(4, 14):
        seen = []
        options |= {"filters": 2, "filter_size": 8, "max_iterations": iterations}
        learned = dcsc.learn(**options, callback=lambda progress, seen=seen: seen.append(progress.objective))
        assert learned.report["objective"] <= min(seen) * (1 + 1e-5), iterations
        restored += seen[-1] > min(seen) * 1.001
    assert restored


@pytest.mark.parametrize("seed", range(4))
def test_restarts_resume_and_find_the_same_best_start(seed):
    options = {"axes": "nx", "restarts": 3, "seed": seed, **QUICK}
    whole, calls = dcsc.learn(noise(4, 100), **options), []
    options |= {"checkpoint": "c.npz", "resume": True}
    stopped = dcsc.learn(noise(4, 100), **options, callback=lambda _: calls.append(1) or len(calls) == 14)
    assert stopped.report["stop_reason"] == "interrupted"
    resumed = dcsc.learn(noise(4, 100), **options)
    assert resumed.training["seed"] == whole.training["seed"] and np.allclose(resumed, whole, atol=0.02)
    assert resumed.report["stop_reason"] == whole.report["stop_reason"] and not Path("c.npz").exists()


def test_streamed_restarts_return_the_codes_of_the_best_start():
    options = {"axes": "nx", "stream": 2, "save_codes": True, "beta": 1, **QUICK}
    best = dcsc.learn(noise(5, 100), restarts=3, **options)
    assert best.codes == dcsc.learn(noise(5, 100), seed=best.training["seed"], **options).codes


def test_restarts_set_another_checkpoint_aside_and_end_with_the_time():
    line = ["learn", "-k", 2, "--filter-size", 4, "-o", "d.npz", "--time-limit", 1e-9]
    command(*line, "--resume")
    saved = Path("d.checkpoint.npz").read_bytes()
    assert messages(*line, "--restarts", 50).count(" of 50 ends") == 1
    assert Path("d.checkpoint-old.npz").read_bytes() == saved


def test_a_limit_leaves_no_input_without_codes_and_claims_no_success():
    signals = noise(6, 500)
    codes = dcsc.encode(signals, BANK, axes="nx", beta=0.5, time_limit=1e-9, debias=True)
    assert all(len(maps.values) for maps in codes) and codes.report["stop_reason"] == "time_limit"
    report = dcsc.encode(signals, BANK, axes="nx", target_error=0.3, time_limit=1e-9).report
    assert report["stop_reason"] == "time_limit"
    target = 1.01 * dcsc.encode(signals, BANK, axes="nx", beta=1).report["objective"]
    report = dcsc.encode(signals, BANK, axes="nx", beta=1, target_objective=target, debias=True).report
    assert report["objective"] > target and report["stop_reason"] == "stalled"


def test_one_huge_sample_ends_the_run():
    signal = 0.1 * noise(200) + 1e6 * (np.arange(200) == 100)
    report = dcsc.encode(signal, BANK, beta=0.3, coder="working-set").report
    exact = dcsc.encode(signal, BANK, beta=0.3, precision="f64", tolerance=1e-5).report
    is_within_tolerance = report["objective"] < 1.001 * (exact["objective"] - exact["duality_gap"])
    assert report["stop_reason"] in (["converged", "stalled"] if is_within_tolerance else ["stalled"])


def test_tiles_start_from_the_initial_codes():
    signal = noise(400_000)
    codes = dcsc.encode(signal, BANK, beta=2)
    report = dcsc.encode(signal, BANK, beta=2, init=codes, max_iterations=0, max_memory="40M", threads=2).report
    assert report["memory"]["tiles"] > 1 and report["objective"] == pytest.approx(codes.report["objective"], rel=1e-6)


@pytest.mark.parametrize("options", [{"batch_size": 1, "epochs": 1}, {"max_memory": "40M", "threads": 2}])
def test_one_colour_picture_makes_a_run_colour_wherever_it_comes(options):
    for index in range(30):
        pixels = (128 + 30 * noise(80, 80, 3, seed=index)).astype("u1")
        Image.fromarray(pixels if index == 29 else pixels[..., [0, 0, 0]]).save(f"{index}.png")
    assert dcsc.learn(".", **QUICK, **options).filters.shape[1] == 3


def test_a_mask_is_kept_in_lists_in_netcdf_variables_and_in_the_score():
    signal = np.ma.masked_greater(noise(2, 60), 1.5)
    signal.data[signal.mask] = 1e6
    expected = dcsc.learn(signal, axes="cx", **QUICK)
    with netCDF4.Dataset("x.nc", "w") as file:
        variable = file.createVariable("v", "f8", [file.createDimension("c", 2), file.createDimension("x", 60)])
        variable[:] = signal
        for given in (variable, [list(signal)]):
            assert np.array_equal(dcsc.learn(given, axes="cx", **QUICK), expected)
    assert -10 < ConvolutionalDictionaryLearning(2, filter_size=5).fit(signal).score(signal) < 0
