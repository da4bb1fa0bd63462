"""The public functions. A pickle can refer to a function by this module's name, so every function is listed here."""

from .inverse_problems import reconstruct
from .resources import devices, samples
from .restoration import deblur, denoise, inpaint
from .sparse_coding import decode, encode, learn

__all__ = ["deblur", "decode", "denoise", "devices", "encode", "inpaint", "learn", "reconstruct", "samples"]
