"""Solvers for M-estimators and high-breakdown estimators."""
