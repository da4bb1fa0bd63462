"""The PyTorch layer: its codes, its gradients and its refusals."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from conftest import noise

import dcsc
from dcsc.torch import SparseCoding, sparse_code, synthesize


def problem(signals, filters, dtype=torch.float64, seed=0):
    d = noise(*filters, seed=seed + 1)
    d *= np.linspace(0.8, 1.3, len(d)).reshape(-1, *[1] * (d.ndim - 1)) / np.sqrt(d[0].size)
    values = noise(*signals, seed=seed), d, np.linspace(0.6, 0.9, len(d))
    return [torch.tensor(value, dtype=dtype, requires_grad=True) for value in values]


SHAPES = [((2, 1, 24), (3, 1, 4)), ((1, 2, 5, 6), (2, 2, 3, 2)), ((1, 1, 3, 4, 3), (2, 1, 2, 3, 3))]


@pytest.mark.parametrize("options", [{}, {"non_negative_codes": True}, {"l2_weight": 0.3}], ids=str)
@pytest.mark.parametrize("shapes", SHAPES, ids=str)
def test_the_gradients_match_finite_differences(shapes, options):
    inputs = problem(*shapes)
    assert sparse_code(*inputs, **options).count_nonzero() > 2
    assert torch.autograd.gradcheck(lambda *inputs: sparse_code(*inputs, **options, threads=1), inputs)


def test_one_beta_for_all_filters_has_a_gradient():
    x, filters, _ = problem(*SHAPES[0])
    beta = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda beta: sparse_code(x, filters, beta), [beta])


@pytest.mark.parametrize("shapes", [*SHAPES, ((1, 1, 4, 5), (2, 1, 4, 1))], ids=str)
def test_the_codes_are_optimal_and_synthesize_matches_decode(shapes):
    x, filters, beta = problem(*shapes)
    codes = sparse_code(x, filters, beta).detach().requires_grad_()
    signals = synthesize(codes, filters)
    [pull] = torch.autograd.grad(-0.5 * (x - signals).square().sum(), codes)
    pull = pull / beta.view(-1, *[1] * (x.ndim - 2))
    assert pull.abs().max() < 1 + 1e-8 and torch.allclose(pull[codes != 0], codes[codes != 0].sign(), 0, 1e-8)
    dictionary = dcsc.Dictionary(filters.detach().numpy())
    decoded = dcsc.decode(dcsc.Codes.from_dense(codes.detach().numpy(), dictionary), dictionary)
    assert np.allclose(decoded.reshape(signals.movedim(1, -1).shape), signals.detach().movedim(1, -1))


@pytest.mark.parametrize("device", ["cpu", "vulkan"])
def test_single_precision_has_the_gradients_of_double_precision(device):
    def gradients(dtype, **options):
        inputs = problem((3, 2, 20, 24), (5, 2, 4, 5), dtype)
        loss = (synthesize(sparse_code(*inputs, **options), inputs[1]) - 0.5 * inputs[0].roll(1, 0)).square().sum()
        return torch.autograd.grad(loss, inputs)

    for single, double in zip(gradients(torch.float32, device=device), gradients(torch.float64), strict=True):
        assert single.dtype == torch.float32 and (single - double).norm() < 0.05 * double.norm()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("distance", [0, 1e-7, 1e-3])
def test_nearly_equal_filters_give_finite_gradients(dtype, distance):
    x, filters, _ = problem((2, 1, 60), (2, 1, 6), dtype)
    twins = torch.cat([filters, filters + distance * filters.flip(0)])
    codes = sparse_code(x, twins, 0.5, coder="admm")
    assert ((codes[:, :2] != 0) & (codes[:, 2:] != 0)).any() or distance > 0
    weights = torch.tensor(noise(*codes.shape), dtype=dtype)
    assert all(part.isfinite().all() for part in torch.autograd.grad((weights * codes).sum(), [x, filters]))


def test_other_layouts_and_types_and_a_blank_example():
    x, filters, beta = problem((2, 1, 9, 9), (3, 1, 3, 3), torch.float32)
    assert torch.equal(sparse_code(x.mT.contiguous().mT, filters, beta), sparse_code(x, filters, beta))
    assert sparse_code(x.bfloat16(), filters.bfloat16(), 1).dtype == torch.bfloat16
    with pytest.warns(UserWarning, match="zero"):
        sparse_code(x * torch.tensor([0, 1]).view(2, 1, 1, 1), filters, beta).sum().backward()
    assert not x.grad[0].any() and x.grad[1].any()


def test_zero_codes_have_zero_gradients_and_an_overflow_is_passed_on():
    x, filters, beta = problem(*SHAPES[0], torch.float32)
    with pytest.warns(UserWarning, match="zero"):
        assert not any(part.any() for part in torch.autograd.grad(sparse_code(x, filters, 99).sum(), [x, filters]))
    overflowed = torch.autograd.grad(torch.inf * sparse_code(x, filters, beta).sum(), [x, filters, beta])
    assert all(part.isnan().any() for part in overflowed)


def test_the_module_trains_its_filters_and_its_beta():
    torch.manual_seed(0)
    layer, x = SparseCoding(1, 4, (5,), 0.5), torch.randn(4, 1, 50)
    optimizer, losses = torch.optim.Adam(layer.parameters(), 0.03), []
    for _ in range(15):
        optimizer.zero_grad()
        losses.append((synthesize(layer(x), layer.filters) - x).square().mean())
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < 0.5 * losses[0] and (layer.beta < 0.45).all()


@pytest.mark.parametrize(
    "change, error, words",
    [
        ({"x": torch.ones(1, 3, 9)}, ValueError, "does not fit the filters"),
        ({"x": torch.ones(1, 1, 2)}, ValueError, "does not fit the filters"),
        ({"x": torch.ones(0, 1, 9)}, ValueError, "empty|does not fit"),
        ({"x": torch.full((1, 1, 9), torch.nan)}, ValueError, "NaN"),
        ({"x": np.ones((1, 1, 9))}, TypeError, "real tensors"),
        ({"beta": torch.ones(3)}, ValueError, r"\(\) or \(k,\)"),
        ({"beta": -1}, ValueError, "above 0"),
        ({"boundary": "reflect"}, TypeError, "boundary"),
    ],
)
def test_bad_arguments_are_refused(change, error, words):
    with pytest.raises(error, match=words):
        sparse_code(**{"x": torch.ones(1, 1, 9), "filters": torch.ones(2, 1, 3), "beta": 0.1} | change)


def test_the_package_does_not_import_pytorch():
    code = "import sys; from dcsc import *; import dcsc.estimator; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
