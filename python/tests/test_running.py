"""Tests of callbacks, interruption, threads, forking and progress output."""

import multiprocessing
import pickle
import signal
import subprocess
import sys
import threading

import pytest
from conftest import QUICK, noise

import dcsc

ENDLESS = {"filters": 4, "tolerance": 0, "time_limit": 600}


def test_the_callback_sees_each_iteration_and_can_stop_the_run():
    seen = []

    def watch(progress):
        seen.append(progress)
        return progress.iteration == 4

    learned = dcsc.learn(callback=watch, **ENDLESS)
    assert learned.report["stop_reason"] == "interrupted" and [event.iteration for event in seen] == [0, 1, 2, 3, 4]
    assert (seen[-1].dictionary.filters == learned.filters).all()
    assert (seen[2].dictionary.filters == dcsc.learn(filters=4, max_iterations=2).filters).all()


def test_a_callback_stops_coding_and_restoring_too(pictures, dictionary):
    # Further threads would have begun the later examples.
    codes = dcsc.encode(pictures, dictionary, axes="nyx", threads=1, callback=lambda progress: progress.iteration > 0)
    assert [len(maps.values) > 0 for maps in codes] == [True, False, False]
    with pytest.raises(RuntimeError, match="stopped"):
        dcsc.denoise(pictures, axes="nyx", callback=lambda _: True)


def test_a_run_ended_by_an_exception_resumes_from_its_checkpoint():
    def fail(progress):
        if progress.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dcsc.learn(checkpoint="run.npz", callback=fail, **QUICK)
    assert dcsc.Dictionary.load("run.npz").training["iterations"] == 2
    assert dcsc.learn(checkpoint="run.npz", resume=True, **QUICK) == dcsc.learn(**QUICK)


def test_other_threads_run_meanwhile():
    """The main run cannot end until a run in another thread has finished, which needs the GIL."""
    has_started = threading.Event()
    has_ended = threading.Event()
    other = threading.Thread(target=lambda: (has_started.wait(), dcsc.learn(**QUICK), has_ended.set()))
    other.start()
    learned = dcsc.learn(callback=lambda _: has_started.set() or has_ended.is_set(), **ENDLESS)
    other.join()
    assert learned.report["stop_reason"] == "interrupted"


@pytest.mark.parametrize(
    "call",
    [
        "dcsc.learn(x, axes='nyx', schedule='paper', rho=1e-6, tolerance=0, time_limit=600)",
        "dcsc.learn(x, axes='nyx', filters=4, device='vulkan', tolerance=0, time_limit=600)",
        "dcsc.encode(x, dcsc.Dictionary(x[:, None, :9, :9]), axes='nyx', beta=1, tolerance=0, time_limit=600)",
    ],
)
def test_ctrl_c_ends_a_run_that_would_take_minutes(call):
    """A Python thread sends the signal, which is possible only if the run has released the GIL."""
    script = f"""
import os, signal, threading, dcsc
signal.signal(signal.SIGINT, signal.default_int_handler)
x = dcsc.samples() - 0.5
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
{call}"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == -signal.SIGINT and done.stderr.endswith("KeyboardInterrupt\n"), done.stderr


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_learn_too():
    x = noise(200)
    expected = dcsc.learn(x, **QUICK)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(dcsc.learn, (x,), QUICK).get(120) == expected


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_unpickle_a_large_dictionary():
    dictionary = dcsc.Dictionary(noise(49, 3, 11, 11))
    stored = pickle.dumps(dictionary)
    assert pickle.loads(stored) == dictionary
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(pickle.loads, (stored,)).get(120) == dictionary


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_was_forked_after_the_drivers_started_is_told_to_spawn():
    x = noise(200)
    dcsc.devices()
    with multiprocessing.get_context("fork").Pool(1) as pool, pytest.raises(RuntimeError, match="spawn"):
        pool.apply_async(dcsc.learn, (x,), {**QUICK, "device": "vulkan"}).get(120)


def test_progress_is_shown_only_where_it_is_wanted(capsys):
    dcsc.learn(**QUICK)
    assert capsys.readouterr() == ("", "")
    dcsc.learn(progress=True, **QUICK)
    assert "iteration 0, objective" in capsys.readouterr().err
