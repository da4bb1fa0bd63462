"""The public functions. A pickle can refer to a function by this module's name, so every function is listed here."""

from .resources import devices, samples
from .restoration import denoise, inpaint
from .sparse_coding import decode, encode, learn

__all__ = ["decode", "denoise", "devices", "encode", "inpaint", "learn", "samples"]
