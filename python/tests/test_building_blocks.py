"""The reusable encoder, and the editing of dictionaries and codes."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import ROOT, command, messages, noise, waves

import dcsc


def filters(seed, shape=(4, 1, 7)):
    return dcsc.Dictionary(noise(*shape, seed=seed) / 3)


@pytest.mark.parametrize("coder", ["admm", "working-set"])
@pytest.mark.parametrize("device", ["cpu", "vulkan"])
def test_an_encoder_does_not_remember_earlier_calls(device, coder):
    options = {"beta": 0.8, "device": device, "coder": coder, "axes": "nx"}
    encoder = dcsc.Encoder(filters(0), **options)
    gapped = np.where(noise(2, 90) > 1.5, np.nan, noise(2, 90, seed=3))
    calls = [(0, noise(2, 90)), (0, 9 * noise(2, 90, seed=1)), (1, noise(2, 90, seed=2)), (1, gapped)]
    calls += [(2, gapped), (2, noise(1, 70)), (2, waves(1, 70))]
    for dictionary, signals in [*((filters(seed), x) for seed, x in calls), (filters(3, (5, 1, 4)), noise(1, 70))]:
        encoder.dictionary = dictionary
        assert encoder(signals) == dcsc.encode(signals, dictionary, **options)


def test_a_warm_start_saves_iterations():
    encoder, x = dcsc.Encoder(filters(0), beta=0.3, tolerance=1e-5), noise(400)
    cold = encoder(x)
    assert encoder(x, init=cold).report["iterations"] < cold.report["iterations"] / 2


def test_an_encoder_survives_errors_threads_pickles_and_calls_from_its_callback():
    encoder, windows = dcsc.Encoder(filters(0), beta=0.8), noise(12, 80)
    expected = [encoder(window) for window in windows]
    with pytest.raises(ValueError):
        encoder(np.full(80, np.inf))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(encoder, windows)) == expected
    assert pickle.loads(pickle.dumps(encoder))(windows[0]) == expected[0]
    inner = []
    nested = dcsc.Encoder(filters(0), beta=0.8, threads=1, callback=lambda _: again())

    def again():
        if not inner:
            inner.append(None)
            inner.append(nested(windows[1]))

    assert [nested(windows[0]), inner[1]] == expected[:2]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_encoder_works_in_a_forked_process():
    encoder = dcsc.Encoder(filters(0), beta=0.8)
    expected = encoder(noise(80))
    child = multiprocessing.get_context("fork").Process(target=lambda: encoder(noise(80)).save("child.npz"))
    child.start()
    child.join(60)
    child.kill()
    assert dcsc.Codes.load("child.npz") == expected


def test_wrong_keywords_name_ours():
    for wrong, ours in [("lmbda", "beta"), ("n_iter", "max_iterations"), ("tolerence", "tolerance")]:
        with pytest.raises(TypeError, match=f"'{wrong}'; use '{ours}'"):
            dcsc.encode(noise(30), filters(0), **{wrong: 1})
    with pytest.raises(TypeError, match="use 'filters'"):
        dcsc.learn(noise(30), n_atoms=3)
    with pytest.raises(TypeError, match="dcsc.learn"):
        dcsc.encode(noise(30), None)


def test_a_slice_keeps_its_model_and_what_belongs_to_each_filter(pictures):
    options = {"filter_size": {3: 2, 4: 2}, "l1_weights": [1, 2, 1, 3], "preprocess": "highpass", "beta": 0.02}
    whole = dcsc.learn(pictures, axes="nyx", max_iterations=3, **options)
    part = whole[[3, 0]]
    part.save("part.npz")
    assert dcsc.Dictionary.load("part.npz") == part and np.array_equal(part.filters, whole.filters[[3, 0]])
    assert part.sizes == [(4, 4), (3, 3)] and part.training["l1_weights"] == [3, 1] and part.training["beta"] == 0.02
    assert part.training["explained_variance"] == [whole.training["explained_variance"][index] for index in (3, 0)]
    assert whole[:2].filters.shape == (2, 1, 3, 3) and dcsc.Dictionary.concatenate([whole[:2], whole[2:]]) == whole
    with pytest.raises(ValueError, match="at least one"):
        whole[:0]


@pytest.mark.parametrize("second", [noise(3, 2, 5, 2), noise(3, 2, 4, 3), waves(3, 2, 2, 6)], ids=["a", "b", "complex"])
def test_joined_filters_keep_their_origins(second):
    def decoded(maps, dictionary):
        return dcsc.decode(dcsc.Codes.from_dense(maps, dictionary), dictionary)

    parts, maps = [filters(0, (2, 2, 4, 3)), dcsc.Dictionary(second)], noise(1, 5, 8, 9)
    joined = pickle.loads(pickle.dumps(dcsc.Dictionary.concatenate(parts)))
    assert np.allclose(decoded(maps, joined), decoded(maps[:, :2], parts[0]) + decoded(maps[:, 2:], parts[1]))


def test_dictionaries_that_do_not_match_are_not_joined():
    with pytest.raises(ValueError, match="same channels and axes"):
        dcsc.Dictionary.concatenate([dcsc.Dictionary.builtin("grey"), dcsc.Dictionary.builtin("colour")])
    parts = [dcsc.learn(noise(200), filters=2, filter_size=5, sample_rate=rate) for rate in (100, 200)]
    with pytest.raises(ValueError, match="100 Hz and at 200 Hz"):
        dcsc.Dictionary.concatenate(parts)


def test_replaced_codes_keep_the_background_the_crop_and_the_names(pictures, dictionary):
    signals = [pictures[0], pictures[1, :20] + 1j * pictures[2, :20]]
    for some in (signals[:1], signals[1:], [pictures[0], pictures[1, :20]]):
        codes = dcsc.encode(some, dictionary, axes="yx", boundary="reflect")
        doubled = codes.replace([2 * maps.to_dense() for maps in codes])
        assert [maps.name for maps in doubled] == [maps.name for maps in codes]
        results = zip(dcsc.decode(doubled, dictionary), dcsc.decode(codes, dictionary), codes.background, strict=True)
        assert all(np.allclose(new, 2 * old - background, atol=1e-5) for new, old, background in results)
        assert pickle.loads(pickle.dumps(doubled)).events().size
    with pytest.raises(ValueError, match="give them the shape"):
        codes.replace([maps.to_dense() for maps in codes][::-1])
    with pytest.raises(ValueError, match="give them for 2"):
        codes.replace([codes[0].to_dense()] * 3)


def test_the_command_line_joins_and_slices(pictures, dictionary):
    np.save("x.npy", pictures[0])
    dictionary[:2].save("a.npz")
    dictionary[2:].save("b.npz")
    for flags, same in [([], dictionary), (["--only-filters", "1-3,5"], dictionary[[1, 2, 3, 5]])]:
        command("encode", "x.npy", "-d", "a.npz", "-d", "b.npz", *flags, "-o", "z.npz")
        command("decode", "z.npz", "-d", "a.npz", "-d", "b.npz", *flags, "-o", "y.npy")
        assert np.allclose(np.load("y.npy"), dcsc.decode(dcsc.encode("x.npy", same), same), atol=1e-5)
    for bad in ("3-1", "0-99", "0-99999999999"):
        assert "--only-filters" in messages("encode", "x.npy", "-d", "a.npz", "--only-filters", bad, status=2)


@pytest.mark.parametrize("name, mode", [("grey", "L"), ("colour", "RGB")])
def test_the_built_in_dictionary_follows_the_picture(name, mode):
    from PIL import Image

    Image.open(ROOT / "assets" / "astronaut.png").convert(mode).crop((40, 40, 80, 80)).save("x.png")
    command("encode", "x.png", "-d", "builtin", "-o", "z.npz")
    command("decode", "z.npz", "-d", "builtin", "-o", "y.npy")
    assert np.allclose(np.load("y.npy"), dcsc.decode("z.npz", dcsc.Dictionary.builtin(name)), atol=1e-5)
    assert np.abs(np.load("y.npy") - np.asarray(Image.open("x.png")) / 255).mean() < 0.03
