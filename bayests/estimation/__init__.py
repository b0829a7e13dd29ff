"""Optima, standard errors, NUTS, and the Fit that holds them."""
