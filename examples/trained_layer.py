"""Trains the filters and the thresholds of a sparse-coding layer to remove noise, and tries them on another picture."""

import gallery
import numpy as np
import torch
from torch import Tensor

import dcsc
import dcsc.torch

NOISE, CROP, BATCH = 0.1, 32, 16
original = gallery.read("assets/astronaut.png")
# A smaller picture asks for a quicker run.
steps = min(original.size // 12, 1000)

torch.manual_seed(0)
layer = dcsc.torch.SparseCoding(channels=1, filters=32, filter_size=7, beta=2.5 * NOISE)


def denoise(noisy: Tensor) -> Tensor:
    """Code what a blur leaves, and add the blurred picture back."""
    smooth = torch.nn.functional.avg_pool2d(noisy, 7, stride=1, padding=3, count_include_pad=False)
    return smooth + dcsc.torch.synthesize(layer(noisy - smooth), layer.filters)


# The first photograph is left out, because the layer is tried on it.
photographs = torch.tensor(dcsc.samples()[1:], dtype=torch.float32)
crops = photographs.unfold(1, CROP, 4).unfold(2, CROP, 4).reshape(-1, 1, CROP, CROP)
optimizer = torch.optim.Adam(layer.parameters(), lr=0.02)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
for _ in range(steps):
    clean = crops[torch.randint(len(crops), (BATCH,))]
    optimizer.zero_grad()
    torch.autograd.backward(torch.nn.functional.mse_loss(denoise(clean + NOISE * torch.randn_like(clean)), clean))
    optimizer.step()
    schedule.step()

noisy = original + NOISE * np.random.default_rng(0).standard_normal(original.shape)
with torch.no_grad():
    gallery.show(noisy, denoise(torch.tensor(noisy, dtype=torch.float32)[None, None])[0, 0], original=original)
