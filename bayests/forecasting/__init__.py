"""Forecasts, term premia, risk and backtests."""
