"""Fitting a filter's noise under Lightning."""
