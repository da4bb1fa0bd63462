"""The types of each function's options. scripts/generate writes this file from their declarations."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from ._codes import Codes
from ._dictionary import Dictionary
from ._inputs import File, Signals

class _Filters5(TypedDict, total=False):
    filters: int | None
    seed: int

class _Beta2(TypedDict, total=False):
    beta: float | None
    beta_ratio: float | None
    band: Sequence[float | None] | slice | str | None
    preprocess: Literal["auto", "contrast", "highpass", "demean", "none"] | None
    highpass_weight: float | None
    boundary: Literal["circular", "reflect", "masked"] | None
    non_negative_codes: bool | None
    l1_weights: ArrayLike | File | None
    l2_weight: float | None
    group_weight: float | None
    joint_weight: float | None
    background_weight: float | None
    outlier_weight: float | None
    schedule: Literal["fast", "paper"]
    rho: float | None
    tolerance: float
    max_iterations: int | None
    time_limit: float | None
    target_objective: float | None

class _Coder6(TypedDict, total=False):
    coder: Literal["auto", "admm", "working-set"]
    max_memory: int | str | None
    device: Literal["auto", "gpu", "vulkan", "metal", "dx12", "cpu"]
    adapter: int | str | None
    precision: Literal["f32", "f64"]
    threads: int | None

class _Axes5(TypedDict, total=False):
    axes: str | None
    mask: Signals | None
    invert_mask: bool
    grey: bool
    video: bool
    frames: slice | None
    seconds: Sequence[float | None] | slice | str | None
    raw: str | None
    resize: int | Sequence[int] | str | None
    max_side: int | None
    key: str | None
    decimal: Literal["point", "comma"] | None
    sample_rate: float | None
    recursive: bool
    skip_unreadable: bool

class _Noise2(TypedDict, total=False):
    noise: Literal["auto", "gaussian", "poisson", "impulse"]

class _Sigma4(TypedDict, total=False):
    sigma: float | None
    adapt: bool
    filter_size: int | Sequence[int] | str | None

class _Boundary3(TypedDict, total=False):
    boundary: Literal["reflect", "masked"]

class _Dictionary2(TypedDict, total=False):
    dictionary: Dictionary | File | None

class Learn(_Filters5, _Beta2, _Coder6, _Axes5, total=False):
    filter_size: int | Sequence[int] | str | Mapping[Any, int] | None
    non_negative_filters: bool
    zero_mean_filters: bool
    rank: int | None
    fixed_filters: Dictionary | File | None
    init: Dictionary | File | None
    restarts: int
    scale_channels: bool
    reject_outliers: bool
    crop: int | Sequence[int] | str
    batch_size: int | None
    epochs: int | None
    update: bool
    stream: int | None
    checkpoint: File | None
    checkpoint_every: float
    resume: bool

class Encode(_Beta2, _Coder6, _Axes5, total=False):
    target_error: float | None
    debias: bool
    init: Codes | File | None

class Decode(TypedDict, total=False):
    only_filters: int | Sequence[int] | None

class Denoise(_Filters5, _Coder6, _Axes5, _Noise2, _Sigma4, _Boundary3, total=False):
    method: Literal["best", "sparse"]

class Inpaint(_Filters5, _Coder6, _Axes5, _Sigma4, _Boundary3, total=False): ...

class Deblur(_Filters5, _Coder6, _Axes5, _Noise2, _Sigma4, _Boundary3, _Dictionary2, total=False):
    psf_sigma: float | Sequence[float] | None

class Reconstruct(_Filters5, _Coder6, _Sigma4, _Dictionary2, total=False):
    start: ArrayLike | File | None
    bounds: Sequence[float | None] | slice | str | None
    steps: int | None
