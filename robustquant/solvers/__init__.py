"""Numerical solvers: arrays in, frozen records out."""
