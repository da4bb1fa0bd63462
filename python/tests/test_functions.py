"""Tests of learn, encode, decode, denoise and inpaint."""

import json
import re
import subprocess

import numpy as np
import pytest
from conftest import QUICK, ROOT, command, noise, shared

import dcsc


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--beta 0.3 --preprocess highpass --highpass-weight 2",
            dict(beta=0.3, preprocess="highpass", highpass_weight=2),
        ),
        (
            "--l2-weight 0.1 --group-weight 0.2 --rho 0.5 --seed 3",
            dict(l2_weight=0.1, group_weight=0.2, rho=0.5, seed=3),
        ),
        (
            "--boundary masked --non-negative-codes --coder admm",
            dict(boundary="masked", non_negative_codes=True, coder="admm"),
        ),
        (
            "--zero-mean-filters --init random --precision f64",
            dict(zero_mean_filters=True, init="random", precision="f64"),
        ),
        ("--non-negative-filters --grey --resize 9x12", dict(non_negative_filters=True, grey=True, resize=(9, 12))),
        ("--batch-size 2 --epochs 2 --crop 8 --beta-ratio 0.2", dict(batch_size=2, epochs=2, crop=8, beta_ratio=0.2)),
        ("--stream 1 --max-side 12 --l1-weights w.npy", dict(stream=1, max_side=12, l1_weights=[1, 2, 3, 4])),
        ("--schedule paper --mask m.npy", dict(schedule="paper", mask=noise(14, 16) > -1)),
        ("--device vulkan --threads 1 --tolerance 0", dict(device="vulkan", threads=1, tolerance=0)),
    ],
)
def test_learning_gives_the_same_dictionary_as_the_command(flags, options):
    x = noise(3, 14, 16, 3)
    for name, array in {"x": x, "w": [1, 2, 3, 4], "m": noise(14, 16) > -1}.items():
        np.save(name, array)
    line = f"learn x.npy --axes nyxc -k 4 --filter-size 5 --max-iterations 5 -o d.npz --json {flags}"
    report = json.loads(command(*line.split()))
    for signals in (x, "x.npy"):
        learned = dcsc.learn(signals, axes="nyxc", **QUICK, **options)
        assert learned == dcsc.Dictionary.load("d.npz")
        assert learned.report.keys() == report.keys() and learned.report["objective"] == report["objective"]


def test_the_race_gives_the_filters_of_the_command():
    signals = shared("race/grey.npy")
    start = shared("race/grey_filters.npy")
    flags = ["--axes", "ncyx", "--dictionary-axes", "kcyx", "--beta", 0.5, "--target-objective", 6024.3]
    command("learn", signals, "--init", start, *flags, "-o", "d.npz")
    start = dcsc.Dictionary(np.load(start))
    learned = dcsc.learn(np.load(signals), axes="ncyx", init=start, beta=0.5, target_objective=6024.3)
    assert np.array_equal(learned.filters, np.load("d.npz")["filters"])


def test_the_objective_matches_the_filters_and_codes():
    x = noise(2, 12, 15)
    learned = dcsc.learn(x, axes="nyx", beta=0.5, save_codes=True, **QUICK)
    z = learned.codes.to_dense()
    d = learned.filters[:, 0]
    image = np.fft.ifft2((np.fft.fft2(z) * np.fft.fft2(d, x.shape[1:])).sum(axis=1)).real
    image = np.roll(image, (-2, -2), (1, 2))
    assert np.isclose(0.5 * np.square(x - image).sum() + 0.5 * np.abs(z).sum(), learned.report["objective"])
    assert np.allclose(dcsc.decode(learned.codes, learned), image, atol=1e-5)
    assert dcsc.learn(x, axes="nyx", **QUICK).codes is None


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", ">u4", "i8", "f2", "f4", ">f8", np.longdouble])
def test_any_real_type_and_strides_give_the_same_filters(dtype):
    x = (noise(2, 12, 15) > 0).astype(float)
    expected = dcsc.learn(x, axes="nyx", **QUICK)
    typed = x.astype(dtype)
    unaligned = np.frombuffer(b"0" + typed.tobytes(), dtype, offset=1).reshape(x.shape)
    for view in (np.asfortranarray(typed), typed[::-1].copy()[::-1], typed.repeat(2, 2)[..., ::2], unaligned):
        assert dcsc.learn(view, axes="nyx", **QUICK) == expected
    assert dcsc.learn(typed.T, axes="xyn", **QUICK) == expected == dcsc.learn(list(typed), axes="nyx", **QUICK)


def test_decoded_signals_have_the_form_of_the_input(pictures, dictionary):
    def round_trip(signals, **options):
        return dcsc.decode(dcsc.encode(signals, dictionary, beta=1e-3, **options), dictionary)

    for array, axes in [
        (pictures, "nyx"),
        (pictures.T, "xyn"),
        (pictures[:1], "nyx"),
        (pictures, "cyx"),
        (pictures[0], None),
    ]:
        assert round_trip(array, axes=axes).dtype == np.float32 and np.allclose(
            round_trip(array, axes=axes), array, atol=0.02
        )
        assert round_trip(array.astype(float), axes=axes).shape == array.shape
    for arrays in ([pictures[0]], [pictures[0], pictures[1]], [pictures[0, :9], pictures[1]], [pictures, pictures[:2]]):
        rebuilt = round_trip(arrays, axes="nyx")
        assert isinstance(rebuilt, list) and [x.shape for x in rebuilt] == [x.shape for x in arrays]
    assert [x.shape for x in round_trip([ROOT / "assets/coffee.png"] * 2, max_side=20)] == [(20, 20, 3)] * 2


def test_restoration_helps_and_takes_every_kind_of_mask(pictures):
    clean = pictures[0]
    known = noise(32, 40) > -0.5
    noisy = clean + 0.1 * noise(32, 40, seed=1)
    assert np.std(dcsc.denoise(noisy, axes="yx") - clean) < 0.06
    filled = dcsc.inpaint(clean * known, axes="yx", mask=known)
    assert np.array_equal(filled[known], clean[known]) and np.std(filled - clean) < 0.03
    assert np.array_equal(dcsc.inpaint(np.where(known, clean, np.nan), axes="yx", mask="nan"), filled)
    assert np.array_equal(dcsc.inpaint(np.ma.masked_array(clean, ~known), axes="yx"), filled)
    assert np.array_equal(dcsc.inpaint([clean, clean[:9]], axes="yx", mask=[known, known[:9]])[0], filled)


def test_filters_may_be_fixed_and_of_several_sizes(pictures, dictionary):
    learned = dcsc.learn(pictures, filter_size={3: 1, (4, 5): 2}, fixed_filters=dictionary, axes="nyx")
    assert learned.sizes == [(4, 5)] * 6 + [(3, 3), (4, 5), (4, 5)]
    assert np.array_equal(learned.filters[:6], dictionary.filters)
    assert dcsc.learn(pictures, filter_size="3:1,4x5:2", fixed_filters=dictionary, axes="nyx") == learned


@pytest.mark.parametrize(
    ("signals", "options", "error", "message"),
    [
        (noise(20, 20), {"axes": None}, ValueError, 'axes="yx" for 1 picture'),
        (np.array([["a"]]), {}, TypeError, "array of numbers"),
        ([], {}, ValueError, "empty"),
        (np.zeros((0, 20)), {}, ValueError, "empty"),
        (np.full((20, 20), np.nan), {}, ValueError, "every sample is NaN"),
        (noise(3, 3), {}, ValueError, "smaller filter_size"),
        ("absent.png", {}, FileNotFoundError, "absent.png"),
        (noise(20, 20), {"beta": -1}, ValueError, "beta must be"),
        (noise(20, 20), {"beta": "1"}, TypeError, "beta='1'"),
        (noise(20, 20), {"beta": 1, "beta_ratio": 0.1}, ValueError, "not both"),
        (noise(20, 20), {"filters": -2}, ValueError, "filters=-2"),
        (noise(20, 20), {"filter_size": (5, 0)}, ValueError, "filter_size"),
        (noise(20, 20), {"device": "cuda"}, ValueError, "one of auto, gpu"),
        (noise(20, 20), {"adapter": "none such"}, RuntimeError, "matches no"),
        (noise(20, 20), {"mask": np.ones(7)}, ValueError, "the mask: its shape is"),
        (noise(20, 20), {"init": noise(4, 1, 5, 5)}, TypeError, "from_sporco"),
        (noise(20, 20), {"update": True, "batch_size": 1}, ValueError, "update needs a dictionary as init"),
        (noise(20, 20), {"save_codes": "z.npz"}, TypeError, "save_codes"),
        (noise(20, 20), {"resume": True}, ValueError, "checkpoint"),
        (noise(20, 20), {"max_memory": "1M"}, MemoryError, 'max_memory="'),
    ],
)
def test_bad_input_is_an_ordinary_exception_that_names_the_argument(signals, options, error, message):
    with pytest.raises(error, match=re.escape(message)) as caught:
        dcsc.learn(signals, **{"axes": "yx", **QUICK, **options})
    assert "--" not in str(caught.value)


def test_a_file_name_that_contains_a_flag_is_unchanged_in_a_message(tmp_path):
    (tmp_path / "a --max-side.png").write_bytes(b"")
    with pytest.raises(ValueError, match="^a --max-side.png: "):
        dcsc.learn("a --max-side.png")


def test_warnings_are_python_warnings_that_point_at_the_caller():
    with pytest.warns(UserWarning, match="largest useful β") as caught:
        dcsc.learn(np.zeros(30), **QUICK)
    assert caught[0].filename == __file__


def test_the_command_has_its_exit_status_and_lists_the_same_devices():
    assert json.loads(command("devices", "--json"))["devices"] == dcsc.devices()
    with pytest.raises(subprocess.CalledProcessError) as caught:
        command("learn", "--beta", "0")
    assert caught.value.returncode == 2
