"""Samplers of a log density. They know no model."""
