"""Plots. Each returns a matplotlib figure and leaves pyplot's state alone."""
