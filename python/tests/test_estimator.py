"""Tests of the scikit-learn estimator."""

import pickle

import numpy as np
import pytest
from conftest import noise
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import check_estimator

import dcsc
from dcsc.estimator import ConvolutionalDictionaryLearning

PATTERNS = np.array([np.hanning(12), np.hanning(12) * np.cos(1.5 * np.arange(12))])


def planted(count, seed):
    """Return noisy rows that each contain one of the two patterns a few times, and the index of that pattern."""
    random = np.random.default_rng(seed)
    labels = np.arange(count) % 2
    spikes = (random.random((count, 200)) < 0.02) * random.choice([-2, 2], (count, 200))
    spikes[:, 100] = 2
    rows = [np.convolve(row, PATTERNS[label], "same") for row, label in zip(spikes, labels, strict=True)]
    return np.array(rows) + 0.2 * random.standard_normal((count, 200)), labels


def estimator(**parameters):
    return ConvolutionalDictionaryLearning(**{"filters": 3, "filter_size": 14, "beta": 1.0} | parameters)


def test_the_estimator_clones_pickles_and_inverts():
    x, _ = planted(8, 0)
    first = estimator()
    with pytest.raises(NotFittedError):
        first.transform(x)
    codes = first.fit_transform(x)
    copy = clone(first)
    assert copy.get_params() == first.get_params() and not hasattr(copy, "dictionary_")
    assert copy.fit(x).dictionary_ == first.dictionary_ == dcsc.learn(x, axes="nx", filters=3, filter_size=14, beta=1)
    assert pickle.loads(pickle.dumps(first)).transform(x) == codes
    assert np.std(first.inverse_transform(codes) - x) < 0.3
    with pytest.raises(ValueError, match="axes with n first"):
        first.fit(noise(3, 20, 20))


@pytest.mark.filterwarnings("ignore:all codes of")
def test_a_search_without_labels_finds_a_beta_between_the_extremes():
    search = GridSearchCV(estimator(max_iterations=30), {"beta": [0.003, 0.4, 2.0]}, cv=2, error_score="raise")
    assert search.fit(planted(8, 0)[0]).best_params_ == {"beta": 0.4}


@pytest.mark.parametrize("as_list", [False, True])
def test_pooled_codes_feed_a_classifier(as_list):
    x, labels = planted(16, 0)
    unseen, truth = planted(20, 1)
    if as_list:
        x = [row[: 150 + index] for index, row in enumerate(x)]
    pipeline = Pipeline([("codes", estimator(pooling="max")), ("classify", RidgeClassifier())])
    search = GridSearchCV(pipeline, {"codes__beta": [0.5, 1.0]}, cv=2, error_score="raise")
    assert search.fit(x, labels).score(unseen, truth) == 1


def test_pooling_matches_pooling_the_dense_maps(pictures):
    fitted = estimator(axes="nyx", filter_size=4, preprocess="contrast", beta=0.3, max_iterations=3).fit(pictures)
    cells = np.abs(fitted.transform(pictures).to_dense()).reshape(3, 3, 2, 16, 2, 20)
    for pooling, expected in {"mean": cells.mean((3, 5)), "max": cells.max((3, 5))}.items():
        features = fitted.set_params(pooling=pooling, pooling_grid=2).transform(pictures)
        assert np.allclose(features, expected.reshape(3, -1), rtol=1e-5)
    with pytest.raises(TypeError, match="pooling=None"):
        fitted.inverse_transform(features)


def test_partial_fits_learn_both_patterns_as_one_fit_does():
    x, _ = planted(48, 0)
    unseen, _ = planted(8, 1)
    online = estimator()
    for batch in np.split(x, 12):
        online = pickle.loads(pickle.dumps(online.partial_fit(batch)))
    objectives = [model.transform(unseen).report["objective"] for model in (online, estimator().fit(x))]
    assert objectives[0] < 1.02 * objectives[1] and online.dictionary_.training["examples"] == 48


#: The checks of scikit-learn that demand the refusal of something that the estimator supports.
CANNOT_APPLY = {
    "check_complex_data": "complex signals are coded",
    "check_n_features_in_after_fitting": "filters apply to signals of any length",
    "check_transformer_general": "filters apply to signals of any length",
}


@pytest.mark.filterwarnings("ignore")
def test_the_checks_of_scikit_learn_pass():
    # Some checks have examples of one sample.
    estimator = ConvolutionalDictionaryLearning(2, filter_size=1, pooling="mean", max_iterations=5)
    results = check_estimator(estimator, on_fail=None)
    failed = {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"}
    assert failed.keys() == CANNOT_APPLY.keys(), failed
    assert all("not raise" in str(error) or "does not check" in str(error) for error in failed.values()), failed
