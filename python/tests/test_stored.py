"""Tests of Dictionary and Codes: files, pickles, conversions and indexing."""

import copy
import io
import pickle

import numpy as np
import pytest
from conftest import ROOT, command, noise
from PIL import Image

import dcsc

FORMATS = ROOT / "tests" / "formats"


@pytest.fixture(scope="module")
def codes(pictures, dictionary):
    return dcsc.encode(pictures, dictionary, axes="nyx")


def test_files_pass_between_the_package_and_the_command(codes, dictionary):
    dictionary.save("d.npz")
    codes.save("z.npz")
    command("decode", "z.npz", "-d", "d.npz", "-o", "back.npy")
    assert np.array_equal(np.load("back.npy"), dcsc.decode("z.npz", "d.npz"))
    assert (dcsc.Codes.load("z.npz"), dcsc.Dictionary.load("d.npz")) == (codes, dictionary)
    with pytest.raises(OSError, match="cannot be written"):
        codes.save("absent/z.npz")
    with pytest.raises(ValueError, match="another dictionary"):
        dcsc.decode(codes, dcsc.Dictionary(dictionary.filters[::-1]))


def test_pickles_keep_everything(codes, dictionary):
    for original in (codes, dictionary):
        for copied in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
            assert copied == original and copied.report == original.report
    assert np.array_equal(pickle.loads(pickle.dumps(codes[1])).to_dense(), codes.to_dense()[1])


def test_a_pickle_of_version_1_is_read_completely():
    dictionary, codes, maps, estimator = pickle.loads((FORMATS / "pickle-1.pkl").read_bytes())
    assert (dictionary, codes) == (
        dcsc.Dictionary.load(FORMATS / "dictionary-1.npz"),
        dcsc.Codes.load(FORMATS / "codes-1.npz"),
    )
    assert np.array_equal(maps.to_dense(), codes[0].to_dense())
    assert estimator.partial_fit(noise(2, 30)).dictionary_.training["examples"] == 4


def test_a_pickle_of_version_2_is_read_completely():
    dictionary, codes = pickle.loads((FORMATS / "pickle-2.pkl").read_bytes())
    assert dictionary == dcsc.Dictionary.load(FORMATS / "dictionary-2-stack.npz")
    assert codes == dcsc.Codes.load(FORMATS / "codes-2-stack.npz") and codes.model["l2_weight"] == 0.25


def test_a_pickle_of_an_encoder_keeps_its_filters_and_options():
    encoder = pickle.loads((FORMATS / "pickle-2-encoder.pkl").read_bytes())
    expected = dcsc.encode(noise(40), dcsc.Dictionary([[[1, 2, 1]]]), beta=0.6, non_negative_codes=True)
    assert encoder(noise(40)) == expected


def test_encode_takes_the_model_from_the_dictionary_unless_it_is_overridden():
    x = noise(200)
    learned = dcsc.learn(x, filters=3, filter_size=5, boundary="masked", non_negative_codes=True, l2_weight=0.3)
    codes = dcsc.encode(x, learned)
    assert codes.model == learned.report["model"] and codes[0].values.min() > 0
    assert codes.report["objective"] == pytest.approx(learned.report["objective"], rel=5e-3)
    plain = dcsc.encode(x, learned, boundary="circular", non_negative_codes=False, l2_weight=0)
    assert plain[0].values.min() < 0 and plain[0].shape == (3, 200) and plain.model["l2_weight"] == 0


def test_dense_sparse_and_sporco_arrays_agree_and_come_back(codes, dictionary):
    dense = codes.to_dense()
    assert dense.shape == (3, 6, 32, 40) and np.count_nonzero(dense) == codes.nonzeros > 0
    assert np.array_equal(codes.to_sparse().toarray(), dense.reshape(3, -1))
    assert np.array_equal(codes.to_sporco()[:, :, 0], np.roll(dense, (-2, -2), (2, 3)).transpose(2, 3, 0, 1))
    for back in (
        dcsc.Codes.from_dense(dense, dictionary),
        dcsc.Codes.from_sparse(codes.to_sparse().tocoo(), dictionary, (32, 40)),
        dcsc.Codes.from_sporco(codes.to_sporco(), dictionary),
    ):
        assert np.array_equal(back.to_dense(), dense) and dcsc.decode(back, dictionary).shape == (3, 32, 40)
    assert np.array_equal(dcsc.Dictionary.from_sporco(dictionary.to_sporco()), dictionary.filters)
    with pytest.raises(ValueError, match="a column for each filter"):
        dcsc.Codes.from_sparse(codes.to_sparse(), dictionary, (32, 41))


def test_an_index_gives_one_example(codes, dictionary):
    dense = codes.to_dense()
    rebuilt = dcsc.decode(codes, dictionary)
    last = codes[-1]
    assert np.array_equal(last.to_dense(), dense[2]) and last.shape == dense.shape[1:]
    assert np.array_equal(dense[2][tuple(last.indices.T)], last.values) and len(last.values) == np.count_nonzero(
        dense[2]
    )
    assert np.array_equal(last.to_sparse().toarray(), dense[2].reshape(6, -1))
    assert np.array_equal(dcsc.decode(codes[np.int64(1)], dictionary), rebuilt[1])
    assert np.array_equal(dcsc.decode(codes[::-2], dictionary), rebuilt[::-2])
    assert np.array_equal(codes[[True, False, True]].to_dense(), dense[[0, 2]]) and len(list(codes)) == 3
    with pytest.raises(IndexError):
        codes[3]


def test_codes_of_several_sizes_convert_only_one_example_at_a_time(pictures, dictionary):
    codes = dcsc.encode([pictures[0], pictures[1, :10]], dictionary)
    assert [maps.to_dense().shape for maps in codes] == [(6, 32, 40), (6, 10, 40)]
    for convert in (codes.to_dense, codes.to_sparse, codes.to_sporco):
        with pytest.raises(ValueError, match="several sizes"):
            convert()


def test_dictionaries_and_codes_have_png_and_text_representations(codes, dictionary):
    for drawn in (dictionary, codes, codes[0], dcsc.Dictionary(noise(2, 1, 9))):
        assert np.ptp(np.asarray(Image.open(io.BytesIO(drawn._repr_png_())))) > 100
        assert repr(drawn).startswith("<dcsc.")
