"""The quick route to NUTS, and the only code that uses undocumented parts of PyMC, PyTensor, Numba and nutpie.

`inference._sampling` alone imports it, and falls back to `pymc.sample` if it fails.
"""
