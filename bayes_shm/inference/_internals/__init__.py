"""The only code that uses undocumented parts of PyMC, PyTensor, Numba and nutpie, which it does for speed.

Each use has a public route behind it, taken with a warning: `inference._sampling` falls back to `pymc.sample`.
"""
