"""A scikit-learn estimator. It needs scikit-learn, which the rest of the package does not."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError("dcsc.estimator needs scikit-learn; run `pip install scikit-learn`") from error

from ._codes import CodeMaps, Codes
from ._dictionary import Dictionary
from ._functions import decode, encode, learn
from ._inputs import Floats, floats, is_list
from ._options import Device, Size

__all__ = ["ConvolutionalDictionaryLearning"]

_FOR_LEARNING = (
    "filters",
    "filter_size",
    "beta_ratio",
    "non_negative_filters",
    "zero_mean_filters",
    "init",
    "seed",
    "batch_size",
    "epochs",
    "max_iterations",
    "time_limit",
)
#: The share of the samples that `score` hides.
_HIDDEN = 0.2


class ConvolutionalDictionaryLearning(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Learns a dictionary of filters, and transforms signals into their sparse codes.

    X is an array whose first axis counts the examples, or a list of examples of any sizes. `axes` names all axes, as
    in "nyx"; a matrix needs none, and is a 1-D signal a row. The other parameters are those of `dcsc.learn`, and:

    `pooling` makes `transform` return a matrix in place of `Codes`: for each example and filter the "mean" or the
    "max" of |z|, in each of `pooling_grid` cells along each axis.

    After fitting it has `dictionary_`, its filters as `components_`, and `n_iter_`.
    """

    def __init__(
        self,
        filters: int | None = None,
        *,
        filter_size: Size | None = None,
        beta: float | None = None,
        beta_ratio: float | None = None,
        axes: str | None = None,
        mask: Literal["nan"] | None = None,
        preprocess: Literal["contrast", "highpass", "none"] | None = None,
        highpass_weight: float | None = None,
        boundary: Literal["circular", "reflect", "masked"] = "circular",
        non_negative_codes: bool = False,
        l2_weight: float = 0.0,
        group_weight: float = 0.0,
        non_negative_filters: bool = False,
        zero_mean_filters: bool = False,
        init: Literal["random", "patches"] | Dictionary | None = None,
        seed: int = 0,
        batch_size: int | None = None,
        epochs: int | None = None,
        tolerance: float = 0.001,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        device: Device = "auto",
        threads: int | None = None,
        progress: bool | None = False,
        pooling: Literal["mean", "max"] | None = None,
        pooling_grid: int = 1,
    ) -> None:
        self.filters, self.filter_size, self.beta, self.beta_ratio = filters, filter_size, beta, beta_ratio
        self.axes, self.mask, self.preprocess, self.highpass_weight = axes, mask, preprocess, highpass_weight
        self.boundary, self.non_negative_codes = boundary, non_negative_codes
        self.l2_weight, self.group_weight = l2_weight, group_weight
        self.non_negative_filters, self.zero_mean_filters = non_negative_filters, zero_mean_filters
        self.init, self.seed, self.batch_size, self.epochs = init, seed, batch_size, epochs
        self.tolerance, self.max_iterations, self.time_limit = tolerance, max_iterations, time_limit
        self.device, self.threads, self.progress = device, threads, progress
        self.pooling, self.pooling_grid = pooling, pooling_grid

    def _options(self, X: Any) -> dict[str, Any]:
        options: dict[str, Any] = self.get_params(deep=False)
        pooling, grid = options.pop("pooling"), options.pop("pooling_grid")
        if pooling not in (None, "mean", "max") or not isinstance(grid, int | np.integer) or grid < 1:
            raise ValueError('pooling must be None, "mean" or "max", and pooling_grid a whole number of at least 1')
        is_matrix = len(X) > 0 and (np.ndim(X[0]) == 1 if is_list(X) else np.ndim(X) == 2)
        options["axes"] = "nx" if self.axes is None and is_matrix else self.axes
        if not is_list(X) and not str(options["axes"]).startswith("n"):
            raise ValueError(f'X is of shape {np.shape(X)}, so pass axes with n first, as in "nyx", "nyxc" or "ncx"')
        return options

    def _keep(self, dictionary: Dictionary) -> ConvolutionalDictionaryLearning:
        self.dictionary_, self.components_ = dictionary, dictionary.filters
        self.n_iter_ = (dictionary.report or {})["iterations"]
        return self

    def _encode(self, X: Any, **changes: Any) -> Codes:
        check_is_fitted(self)
        options = {name: value for name, value in self._options(X).items() if name not in _FOR_LEARNING}
        # A limit on learning is no reason to code roughly, or for ever.
        options["tolerance"] = options["tolerance"] or 0.001
        codes = encode(X, self.dictionary_, **options | changes)
        if len(codes) != len(X):
            raise ValueError("X has other channels than the signals that were fitted; check axes")
        return codes

    def fit(self, X: Any, y: Any = None) -> ConvolutionalDictionaryLearning:
        return self._keep(learn(X, **self._options(X)))

    def partial_fit(self, X: Any, y: Any = None) -> ConvolutionalDictionaryLearning:
        """Learns online from one more batch, and keeps what earlier calls of this or of `fit` have learned."""
        options = self._options(X)
        options |= {"batch_size": self.batch_size or len(X), "epochs": 1, "max_iterations": None}
        if hasattr(self, "dictionary_"):
            options |= {"init": self.dictionary_, "update": True, "beta_ratio": None}
        return self._keep(learn(X, **options))

    def transform(self, X: Any) -> Codes | Floats:
        codes = self._encode(X)
        return codes if self.pooling is None else np.stack([self._pool(maps) for maps in codes])

    def _pool(self, maps: CodeMaps) -> Floats:
        (count, *sizes), indices, grid = maps.shape, maps.indices, self.pooling_grid
        pooled = np.zeros((count, *[grid] * len(sizes)))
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
        """The signals of the `Codes` that `transform` gives without pooling."""
        check_is_fitted(self)
        if not isinstance(X, Codes):
            raise TypeError("only Codes can be turned back into signals, and pooled ones cannot; set pooling=None")
        return decode(X, self.dictionary_)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the mean squared error at a seeded fifth of the samples, which are hidden from the coder.

        Unlike the objective or the error of a reconstruction, it does not simply improve as β falls.
        """
        random = np.random.default_rng(self.seed)
        examples = [floats(example, "X") for example in (X if is_list(X) else np.asarray(X))]
        hidden = [(random.random(example.shape) < _HIDDEN) & ~np.isnan(example) for example in examples]
        known = [~own & ~np.isnan(example) for own, example in zip(hidden, examples, strict=True)]
        rebuilt = decode(self._encode(examples, axes=self._options(X)["axes"], mask=known), self.dictionary_)
        triples = zip(rebuilt, examples, hidden, strict=True)
        errors = [(found.reshape(example.shape) - example)[own] for found, example, own in triples]
        return -float(np.mean(np.square(np.concatenate(errors), dtype=np.float64)))
