"""Quantile fits to a response that is censored: at random, or at known limits."""
