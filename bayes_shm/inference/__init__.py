"""Sampling, diagnostics and model comparison."""
