"""Covariances, resampling and tests: arrays in, arrays out."""
