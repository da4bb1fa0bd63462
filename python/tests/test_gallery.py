"""Runs the scripts of the manual's gallery at a small size."""

import runpy
import sys

import numpy as np
import pytest
from conftest import ROOT
from PIL import Image, ImageFilter


def run(name, monkeypatch, side=36):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, "--side", str(side), "-o", "result.png"])
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert Image.open("result.png").width > 2 * 60
    assert f"gallery/{name}.png" in (ROOT / "docs" / "gallery.md").read_text("utf-8")
    return names


@pytest.mark.parametrize(
    "name",
    ["inpainting", "deblurring", "upscaling", "mri", "tomography", "impulse_noise", "complex_picture", "trained_layer"],
)
def test_a_restoration_is_better_than_its_input(name, monkeypatch, capsys):
    run(name, monkeypatch)
    before, after, _ = capsys.readouterr().out.split()
    assert float(after) > float(before) + 2


def test_real_noise_is_removed(monkeypatch):
    names = run("real_noise", monkeypatch, 128)
    before, after = (np.median(np.abs(np.diff(names[name], axis=0))) for name in ("noisy", "clean"))
    assert after < before / 2


def test_the_stripes_go_to_the_texture(monkeypatch):
    names = run("cartoon_texture", monkeypatch, 80)
    assert np.corrcoef(names["texture"].ravel(), (names["picture"] - names["scene"]).ravel())[0, 1] > 0.85


def test_the_lighting_goes_to_the_background(monkeypatch):
    names = run("background", monkeypatch, 64)
    lighting, scene = (names[name].ravel() for name in ("lighting", "scene"))
    assert np.corrcoef(names["background"].ravel(), lighting)[0, 1] > 0.95
    assert np.corrcoef(names["structure"].ravel(), scene)[0, 1] > 0.85


def test_two_sounds_are_separated(monkeypatch):
    assert min(run("two_sounds", monkeypatch)["ratios"]) > 12


def test_fusion_takes_the_sharp_half_of_each_picture(monkeypatch):
    sharp = Image.open(ROOT / "assets" / "astronaut.png").convert("RGB").crop((0, 0, 120, 120))
    blurred, is_left = np.asarray(sharp.filter(ImageFilter.GaussianBlur(2))), np.arange(120)[:, None] < 60
    Image.fromarray(np.where(is_left, sharp, blurred)).save("a.png")
    Image.fromarray(np.where(is_left, blurred, sharp)).save("b.png")
    monkeypatch.setattr(sys, "argv", ["fusion", "a.png", "b.png", "fused.png"])
    runpy.run_path(str(ROOT / "examples" / "fusion.py"))
    errors = [np.std(np.asarray(Image.open(f"{name}.png"), float) - sharp) for name in ("fused", "a", "b")]
    assert errors[0] < 0.25 * min(errors[1:])
