"""Bayesian estimation of interest-rate term-structure models."""
