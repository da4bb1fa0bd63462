"""The exact coder as a layer for PyTorch. Only this module of the package needs PyTorch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

try:
    import torch
    from torch import Tensor
    from torch.utils.dlpack import from_dlpack
except ImportError as error:
    raise ImportError("dcsc.torch needs PyTorch; run `pip install torch`") from error

from . import _native
from ._inputs import as_floats
from ._options import check_keywords, declared, native_options
from ._running import wait_for_result
from ._signatures import with_options

__all__ = ["SparseCoding", "sparse_code", "synthesize"]

#: The options of `encode` under which the codes can be differentiated.
_NAMES = "non_negative_codes l2_weight coder tolerance max_iterations max_memory device adapter threads"
_OPTIONS = {name: declared("encode")[name] for name in _NAMES.split()}
_OPTIONS["tolerance"] = _OPTIONS["tolerance"]._replace(
    default=None, doc="Stop at this relative change of the objective. Default: 0.001, and 1e-7 in float64."
)
#: In float64 the coder has only to find the support, on which the codes are then solved for exactly.
_DOUBLE_TOLERANCE = 1e-7

#: All layers share their threads and their GPU.
_workers = _native.Workers()


def _array(tensor: Tensor) -> NDArray[Any]:
    """Return the values without a copy, if they are contiguous and on the CPU."""
    return as_floats(np.from_dlpack(tensor.detach().resolve_conj().resolve_neg().cpu()), "a tensor")


class _SparseCode(torch.autograd.Function):
    """Only the nonzero codes and their gradients pass between PyTorch and the solver."""

    @staticmethod
    def forward(context: Any, x: Tensor, filters: Tensor, betas: Tensor, options: _native.EncodeOptions) -> Tensor:
        job = options.forward(_workers, _array(x), _native.Dictionary(_array(filters)), betas.tolist())
        context.options, context.support = options, wait_for_result(job)
        context.inputs = [(tensor.shape, tensor.device, tensor.dtype) for tensor in (x, filters, betas)]
        context.indices, values = (from_dlpack(array) for array in context.support.entries())
        codes = x.new_zeros(len(x), len(filters), *x.shape[2:])
        return codes.put_(context.indices.to(x.device), values.to(x.dtype).to(x.device))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, of_codes: Tensor) -> tuple[Tensor | None, ...]:
        on_support = _array(of_codes.take(context.indices.to(of_codes.device)))
        flat = wait_for_result(context.options.backward(_workers, context.support, on_support))
        pairs = zip(flat, context.inputs, strict=True)
        return *(from_dlpack(own).view(shape).to(dtype).to(device) for own, (shape, device, dtype) in pairs), None


@with_options(_OPTIONS)
def sparse_code(x: Tensor, filters: Tensor, beta: float | Tensor, **options: Any) -> Tensor:
    """Find the codes z that minimise ½‖x − Σₖ dₖ ∗ zₖ‖² + Σₖ βₖ‖zₖ‖₁, with gradients for x, the filters and β.

    Nothing is preprocessed or normalised, and the boundary is circular. If x or the filters are in float64, the problem
    is solved in float64.

    Parameters
    ----------
    x : Tensor
        The real signals, with axes `n c [t] [y] x`.
    filters : Tensor
        The filters d, with axes `k c [t] [y] x`.
    beta : float or Tensor
        A number above 0, or one for each filter.

    Returns
    -------
    Tensor
        The dense codes, with axes `n k [t] [y] x`, on the device of x.

    Examples
    --------
    >>> import torch, dcsc.torch
    >>> x = torch.tensor([[[0.0, 3, 0, 4, 0]]], requires_grad=True)
    >>> codes = dcsc.torch.sparse_code(x, torch.tensor([[[0.6, 0, 0.8]]]), 1.0)
    >>> codes.sum().backward()
    >>> codes.round().int().tolist(), (10 * x.grad).round().int().tolist()
    ([[[0, 0, 4, 0, 0]]], [[[0, 6, 0, 8, 0]]])
    """
    check_keywords("sparse_code() got an unexpected keyword argument", options, _OPTIONS)
    if not (isinstance(x, Tensor) and isinstance(filters, Tensor)) or x.is_complex() or filters.is_complex():
        raise TypeError("x and filters must be real tensors; for arrays or complex numbers, use dcsc.encode")
    given = torch.promote_types(x.dtype, filters.dtype)
    solved = torch.promote_types(given, torch.float32)
    if solved == torch.float64:
        tolerance = options.get("tolerance")
        options |= {"precision": "f64", "tolerance": _DOUBLE_TOLERANCE if tolerance is None else tolerance}
    betas = torch.as_tensor(beta, dtype=solved)
    if filters.ndim < 3 or betas.shape not in ((), filters.shape[:1]):
        shapes = f"filters and beta have the shapes {tuple(filters.shape)} and {tuple(betas.shape)}"
        raise ValueError(f"{shapes}; give filters the axes (k, c, …), and beta the shape () or (k,)")
    native = _native.EncodeOptions(native_options("encode", options))
    arguments = x.to(solved), filters.to(solved), betas.expand(len(filters)), native
    codes: Tensor = _SparseCode.apply(*arguments)  # type: ignore[no-untyped-call]
    return codes.to(given) if given.is_floating_point else codes


def synthesize(codes: Tensor, filters: Tensor) -> Tensor:
    """Return Σₖ dₖ ∗ zₖ, with the origin and the circular boundary of `sparse_code`, and with gradients.

    Parameters
    ----------
    codes : Tensor
        The codes z, with axes `n k [t] [y] x`.
    filters : Tensor
        The filters d, with axes `k c [t] [y] x`.

    Returns
    -------
    Tensor
        The signals, with axes `n c [t] [y] x`.

    Examples
    --------
    >>> import torch, dcsc.torch
    >>> dcsc.torch.synthesize(torch.tensor([[[0.0, 0, 3, 0]]]), torch.tensor([[[1.0, 2, 4]]])).tolist()
    [[[0.0, 3.0, 6.0, 12.0]]]
    """
    axes = range(2, filters.ndim)
    fits = codes.ndim == filters.ndim and all(codes.shape[axis] >= filters.shape[axis] for axis in axes)
    if not (fits and 1 <= len(axes) <= 3 and codes.shape[1] == len(filters)):
        shapes = f"the codes {tuple(codes.shape)} do not fit the filters {tuple(filters.shape)}"
        raise ValueError(f"{shapes}; give the axes (n, k, …) and (k, c, …), with maps at least as large as the filters")
    spread = (torch.conv_transpose1d, torch.conv_transpose2d, torch.conv_transpose3d)[len(axes) - 1]
    signals = spread(codes, filters)
    # Wrapping the few channels of the result costs less than padding all maps.
    for axis in axes:
        size, taps = codes.shape[axis], filters.shape[axis]
        start, middle, end = signals.split([taps - 1, size - taps + 1, taps - 1], axis)  # type: ignore[no-untyped-call]
        signals = torch.cat([start + end, middle], axis).roll(-(taps // 2), axis)
    return signals


@with_options(_OPTIONS)
class SparseCoding(torch.nn.Module):
    """A layer that turns signals into their sparse codes, and learns its filters and a β for each.

    Parameters
    ----------
    channels : int
        The number of channels of the signals.
    filters : int
        The number of filters. They start as noise of norm 1.
    filter_size : int or sequence of int
        The size along each of one to three axes. One number gives square filters for pictures, so a recording needs a
        sequence such as `(9,)`.
    beta : float
        The first value of each β.

    Attributes
    ----------
    filters : Parameter
        The filters, with axes `k c [t] [y] x`.
    log_beta : Parameter
        The logarithm of each β, so that no step can make β negative.

    Examples
    --------
    >>> import torch, dcsc.torch
    >>> dcsc.torch.SparseCoding(3, 8, 5, beta=0.5)(torch.randn(2, 3, 16, 16)).shape
    torch.Size([2, 8, 16, 16])
    """

    def __init__(
        self, channels: int, filters: int, filter_size: int | Sequence[int], beta: float, **options: Any
    ) -> None:
        super().__init__()
        check_keywords("SparseCoding() got an unexpected keyword argument", options, _OPTIONS)
        size = tuple(filter_size) if isinstance(filter_size, Sequence) else (filter_size, filter_size)
        if not (1 <= len(size) <= 3 and min(channels, filters, *size) >= 1 and beta > 0):
            raise ValueError("channels, filters, beta and one to three sizes in filter_size must all be above 0")
        noise = torch.nn.functional.normalize(torch.randn(filters, channels * math.prod(size)))
        self.filters = torch.nn.Parameter(noise.view(filters, channels, *size))
        self.log_beta = torch.nn.Parameter(torch.full((filters,), math.log(beta)))
        self.options = options

    @property
    def beta(self) -> Tensor:
        """The β of each filter."""
        return self.log_beta.exp()

    def forward(self, x: Tensor) -> Tensor:
        """Find the codes, as `sparse_code` does.

        Parameters
        ----------
        x : Tensor
            The signals, with axes `n c [t] [y] x`.

        Returns
        -------
        Tensor
            The dense codes, with axes `n k [t] [y] x`.

        Examples
        --------
        >>> import torch, dcsc.torch
        >>> layer = dcsc.torch.SparseCoding(1, 4, (9,), beta=0.5)
        >>> dcsc.torch.synthesize(layer(torch.randn(2, 1, 64)), layer.filters).shape
        torch.Size([2, 1, 64])
        """
        return sparse_code(x, self.filters, self.beta, **self.options)
