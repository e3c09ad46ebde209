"""Likelihoods as pure array functions."""
