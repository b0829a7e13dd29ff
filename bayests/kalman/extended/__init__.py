"""The extended Kalman filter, and the curves it observes: quadratic forms and tables of Black's yields."""
