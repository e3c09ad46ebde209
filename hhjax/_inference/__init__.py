"""Priors, samplers, diagnostics and results."""
