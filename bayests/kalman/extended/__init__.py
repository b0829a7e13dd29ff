"""The extended Kalman filter, and the curves that it can observe: quadratic forms and Black's price tables."""
