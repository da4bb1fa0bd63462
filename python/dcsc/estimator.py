"""A scikit-learn estimator. Only this module of the package needs scikit-learn."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_array, check_is_fitted
except ImportError as error:
    raise ImportError("dcsc.estimator needs scikit-learn; run `pip install scikit-learn`") from error

from ._codes import CodeMaps, Codes
from ._dictionary import Dictionary
from ._functions import decode, encode, learn
from ._inputs import Floats, floats_and_missing, is_list
from ._mne import is_mne
from ._options import check_keywords, declared
from ._signatures import with_options

__all__ = ["ConvolutionalDictionaryLearning"]

#: The options of `learn`, apart from those for files and for continuing a run.
_OPTIONS = {
    name: option
    for name, option in declared("learn").items()
    if name in ("axes", "mask", "sample_rate") or (option.heading not in ("Input", "Checkpoints") and name != "update")
}
#: Options that `encode` has too, but that apply only to learning here.
_LEARNING_ONLY = {"beta_ratio", "init", "max_iterations", "time_limit", "target_objective"}
#: The fraction of the samples that `score` hides.
_HIDDEN_FRACTION = 0.2


def _checked(X: Any) -> Any:
    """Give X the checks and conversions of scikit-learn, unless it is of a kind that only dcsc takes."""
    if is_list(X) or np.ma.isMaskedArray(X) or is_mne(X) or np.asarray(X).dtype.kind == "c":
        return X
    return check_array(X, dtype="numeric", allow_nd=True, ensure_all_finite="allow-nan")


@with_options(_OPTIONS)
class ConvolutionalDictionaryLearning(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn transformer that learns a dictionary of filters, and turns signals into their sparse codes.

    Parameters
    ----------
    axes : str, optional
        One letter for each axis of X, starting with `n` for the examples: for example "nyx", "nyxc" or "ncx". By
        default X is a matrix in which each row is a 1-D signal.
    mask : {"nan"}, optional
        It changes nothing, because a NaN in X always marks a missing sample.
    seed : int, default 0
        The seed for the random choices, such as the initial filters and the samples that `score` hides.
    batch_size : int, optional
        Learn online, from this number of examples at a time. By default `fit` uses all examples in each iteration, and
        `partial_fit` takes X as one batch.
    epochs : int, optional
        The number of passes over X when `fit` learns online. Needs `batch_size`. The default is enough passes for 40
        batches.
    tolerance : float, default 0.001
        Stop when the relative change of the objective is below this value. 0 turns this rule off for learning, and
        `transform` then uses 0.001.
    max_iterations : int, optional
        Stop `fit` after this number of outer iterations, or of batches in online learning. The limit does not apply to
        `transform`. By default there is no limit.
    time_limit : float, optional
        Stop learning at the first measurement of the objective after this number of seconds. The limit does not apply
        to `transform`. By default there is no limit.
    progress : bool or None, default False
        Whether to show a progress bar. With None, a bar appears after half a second in a terminal or a notebook.
    pooling : {"mean", "max"}, optional
        Make `transform` return a matrix of features: the mean or the maximum of |z|, for each filter and each cell of
        the pooling grid. By default `transform` returns `Codes`.
    pooling_grid : int, default 1
        The number of cells along each axis of the pooling grid.

    Attributes
    ----------
    dictionary_ : Dictionary
        The learned dictionary.
    components_ : ndarray
        The learned filters, with axes `k c [t] [y] x`.
    n_features_in_ : int
        The number of samples in the first example of the last `fit` or `partial_fit`. Other examples may have other
        sizes.
    n_iter_ : int
        The number of iterations in the report of the last `fit` or `partial_fit`.

    Examples
    --------
    >>> from dcsc.estimator import ConvolutionalDictionaryLearning
    >>> X = np.random.default_rng(0).standard_normal((4, 32))
    >>> ConvolutionalDictionaryLearning(2, filter_size=5, pooling="max").fit_transform(X).shape
    (4, 2)
    """

    def __init__(
        self,
        filters: int | None = None,
        *,
        progress: bool | None = False,
        pooling: Literal["mean", "max"] | None = None,
        pooling_grid: int = 1,
        **options: Any,
    ) -> None:
        check_keywords("the estimator has no parameter", options, _OPTIONS)
        self.__dict__.update({name: option.default for name, option in _OPTIONS.items()}, **options)
        self.filters = filters
        self.progress = progress
        self.pooling = pooling
        self.pooling_grid = pooling_grid

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle from an earlier release the defaults of the parameters that it lacks."""
        super().__setstate__(ConvolutionalDictionaryLearning().get_params(deep=False) | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _options(self, X: Any) -> dict[str, Any]:
        options: dict[str, Any] = self.get_params(deep=False)
        pooling = options.pop("pooling")
        grid = options.pop("pooling_grid")
        if pooling not in (None, "mean", "max") or not isinstance(grid, int | np.integer) or grid < 1:
            raise ValueError('pooling must be None, "mean" or "max", and pooling_grid must be an integer of at least 1')
        is_matrix = len(X) > 0 and (np.ndim(X[0]) == 1 if is_list(X) else np.ndim(X) == 2)
        options["axes"] = "nx" if self.axes is None and is_matrix else self.axes
        if not is_list(X) and not str(options["axes"]).startswith("n"):
            raise ValueError(f'X has shape {np.shape(X)}; pass axes with n first, as in "nyx", "nyxc" or "ncx"')
        return options

    def _set_fitted(self, X: Any, dictionary: Dictionary) -> ConvolutionalDictionaryLearning:
        self.n_features_in_ = int(np.size(X[0] if is_list(X) else np.asarray(X)[0]))
        self.dictionary_ = dictionary
        self.components_ = dictionary.filters
        self.n_iter_ = (dictionary.report or {})["iterations"]
        return self

    def _encode(self, X: Any, **overrides: Any) -> Codes:
        check_is_fitted(self)
        names = {*declared("encode"), "progress"} - _LEARNING_ONLY
        options = {name: value for name, value in self._options(X).items() if name in names}
        # The limits on iterations and time apply only to learning, so coding needs a tolerance above 0 in order to end.
        options["tolerance"] = options["tolerance"] or 0.001
        # β must not follow the gain of X, or the features of an example would depend on the others.
        options["beta"] = self.beta or (self.dictionary_.training or {})["beta"]
        codes = encode(X, self.dictionary_, **options | overrides)
        # A joint weight makes each channel an example of the codes.
        if len(codes) % len(X) or (len(codes) != len(X) and "joint_weight" not in codes.model):
            raise ValueError("X does not have the same number of channels as the signals in fit; check axes")
        return codes

    def fit(self, X: Any, y: Any = None) -> ConvolutionalDictionaryLearning:
        """Learn a dictionary from the signals. The new dictionary replaces any earlier one.

        Parameters
        ----------
        X : array_like or list of array_like
            The signals: an array whose first axis counts the examples, or a list of examples of any sizes.
        y : object, optional
            Ignored. scikit-learn's API requires this parameter.

        Returns
        -------
        ConvolutionalDictionaryLearning
            This estimator.

        Examples
        --------
        >>> from dcsc.estimator import ConvolutionalDictionaryLearning
        >>> X = np.random.default_rng(0).standard_normal((4, 32))
        >>> estimator = ConvolutionalDictionaryLearning(2, filter_size=5).fit(X)
        >>> estimator.components_.shape
        (2, 1, 5)
        """
        X = _checked(X)
        return self._set_fitted(X, learn(X, **self._options(X)))

    def partial_fit(self, X: Any, y: Any = None) -> ConvolutionalDictionaryLearning:
        """Learn online from more signals, and keep what earlier calls of `fit` or `partial_fit` have learned.

        Parameters
        ----------
        X : array_like or list of array_like
            The signals: an array whose first axis counts the examples, or a list of examples of any sizes.
        y : object, optional
            Ignored. scikit-learn's API requires this parameter.

        Returns
        -------
        ConvolutionalDictionaryLearning
            This estimator.

        Examples
        --------
        >>> from dcsc.estimator import ConvolutionalDictionaryLearning
        >>> X = np.random.default_rng(0).standard_normal((4, 32))
        >>> estimator = ConvolutionalDictionaryLearning(2, filter_size=5)
        >>> estimator.partial_fit(X[:2]).partial_fit(X[2:]).dictionary_.training["examples"]
        4
        """
        X = _checked(X)
        options = self._options(X)
        options |= {
            "batch_size": self.batch_size or len(X),
            "epochs": 1,
            "max_iterations": None,
            "restarts": 1,
            "target_objective": None,
        }
        if hasattr(self, "dictionary_"):
            options |= {"init": self.dictionary_, "update": True, "beta_ratio": None}
        return self._set_fitted(X, learn(X, **options))

    def transform(self, X: Any) -> Codes | Floats:
        """Find the sparse codes of the signals, and pool the codes if `pooling` is set.

        Parameters
        ----------
        X : array_like or list of array_like
            The signals: an array whose first axis counts the examples, or a list of examples of any sizes.

        Returns
        -------
        Codes or ndarray
            The codes. With `pooling`, a matrix with one row for each example. A row has one value for each filter and
            each cell of the pooling grid, flattened from the axes `k [t] [y] x`. Under `joint_weight`, a value pools
            all channels.

        Examples
        --------
        >>> from dcsc.estimator import ConvolutionalDictionaryLearning
        >>> X = np.random.default_rng(0).standard_normal((4, 32))
        >>> estimator = ConvolutionalDictionaryLearning(2, filter_size=5).fit(X)
        >>> estimator.transform(X).to_dense().shape
        (4, 2, 32)
        """
        X = _checked(X)
        codes = self._encode(X)
        if self.pooling is None:
            return codes
        pooled = np.stack([self._pool(maps) for maps in codes]).reshape(len(X), len(codes) // len(X), -1)
        features: Floats = pooled.max(axis=1) if self.pooling == "max" else pooled.mean(axis=1)
        return features

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns that `transform` returns with `pooling`.

        Parameters
        ----------
        input_features : array_like of str, optional
            Ignored. scikit-learn's API requires this parameter.

        Returns
        -------
        ndarray of str
            A name such as "filter3" for each filter. With a pooling grid, "filter3_0_1" also names the cell.

        Examples
        --------
        >>> from dcsc.estimator import ConvolutionalDictionaryLearning
        >>> X = np.random.default_rng(0).standard_normal((4, 32))
        >>> ConvolutionalDictionaryLearning(2, filter_size=5, pooling="max").fit(X).get_feature_names_out().tolist()
        ['filter0', 'filter1']
        """
        check_is_fitted(self)
        count, _, *size = self.components_.shape
        cells = [self.pooling_grid] * len(size) if self.pooling and self.pooling_grid > 1 else []
        return np.array(["filter" + "_".join(map(str, index)) for index in np.ndindex(count, *cells)], object)

    def _hidden_blocks(self, shape: tuple[int, ...], axes: str, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Choose blocks of an example, in all channels. Each is a third of a filter long, along every axis."""
        letters = axes.lower().replace("z", "t").replace("n", "")
        taps = dict(zip("xyt", self.components_.shape[:1:-1], strict=False))
        sizes = shape if len(shape) == len(letters) else tuple(size for size in shape if size > 1)
        lengths = [max(taps[axis] // 3, 1) if axis in taps else size for axis, size in zip(letters, sizes, strict=True)]
        blocks = [np.arange(size) // length for size, length in zip(sizes, lengths, strict=True)]
        grid = [block[-1] + 1 for block in blocks]
        order = rng.permutation(int(np.prod(grid))).reshape(grid)
        hidden: NDArray[np.bool_] = (order < _HIDDEN_FRACTION * order.size)[np.ix_(*blocks)].reshape(shape)
        return hidden

    def _pool(self, maps: CodeMaps) -> Floats:
        filter_count, *sizes = maps.shape
        indices = maps.indices
        grid = self.pooling_grid
        pooled = np.zeros((filter_count, *[grid] * len(sizes)))
        cells = (indices[:, 0], *(indices[:, 1:] * grid // sizes).T)
        if self.pooling == "max":
            np.maximum.at(pooled, cells, np.abs(maps.values))
        else:
            np.add.at(pooled, cells, np.abs(maps.values))
            for axis, size in enumerate(sizes, 1):
                widths = np.bincount(np.arange(size) * grid // size, minlength=grid).clip(1)
                pooled /= widths.reshape(-1, *[1] * (len(sizes) - axis))
        return pooled.ravel()

    def inverse_transform(self, X: Codes) -> Floats | list[Floats]:
        """Reconstruct signals from their codes.

        Parameters
        ----------
        X : Codes
            The result of `transform` without pooling.

        Returns
        -------
        ndarray or list of ndarray
            The signals, in the form that they had in `transform`.

        Examples
        --------
        >>> from dcsc.estimator import ConvolutionalDictionaryLearning
        >>> X = np.random.default_rng(0).standard_normal((4, 32))
        >>> estimator = ConvolutionalDictionaryLearning(2, filter_size=5).fit(X)
        >>> estimator.inverse_transform(estimator.transform(X)).shape
        (4, 32)
        """
        check_is_fitted(self)
        if not isinstance(X, Codes):
            raise TypeError(
                "X must be Codes, because pooled features cannot be turned back into signals; set pooling=None"
            )
        return decode(X, self.dictionary_)

    def score(self, X: Any, y: Any = None) -> float:
        """Measure how well the dictionary predicts samples that are hidden from the coder.

        A random fifth of the samples is hidden, in blocks that span all channels, so that neighbouring samples cannot
        predict their noise. The objective and the reconstruction error always improve as β falls, but this score does
        not, so a parameter search can use the score to choose β.

        Parameters
        ----------
        X : array_like or list of array_like
            The signals: an array whose first axis counts the examples, or a list of examples of any sizes.
        y : object, optional
            Ignored. scikit-learn's API requires this parameter.

        Returns
        -------
        float
            The negative of the mean squared error at the hidden samples. A higher score is better.

        Examples
        --------
        >>> from dcsc.estimator import ConvolutionalDictionaryLearning
        >>> X = np.random.default_rng(0).standard_normal((4, 32))
        >>> estimator = ConvolutionalDictionaryLearning(2, filter_size=5).fit(X)
        >>> estimator.score(X) < 0
        True
        """
        X = _checked(X)
        rng = np.random.default_rng(self.seed)
        converted = [floats_and_missing(example, "X") for example in (X if is_list(X) else [X])]
        examples = [np.where(False if missing is None else missing, np.nan, array) for array, missing in converted]
        examples = examples if is_list(X) else list(examples[0])
        size = self.components_.shape[2:]
        axes = self._options(X)["axes"] or "c"[: examples[0].ndim - len(size)] + "tyx"[3 - len(size) :]
        hidden = [self._hidden_blocks(example.shape, axes, rng) & ~np.isnan(example) for example in examples]
        known = [~is_hidden & ~np.isnan(example) for is_hidden, example in zip(hidden, examples, strict=True)]
        estimates = decode(self._encode(examples, axes=self._options(X)["axes"], mask=known), self.dictionary_)
        triples = zip(estimates, examples, hidden, strict=True)
        errors = [(estimate.reshape(example.shape) - example)[is_hidden] for estimate, example, is_hidden in triples]
        return -float(np.mean(np.square(np.abs(np.concatenate(errors)), dtype=np.float64)))
