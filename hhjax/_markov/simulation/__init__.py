"""Exact simulation, person by person."""
