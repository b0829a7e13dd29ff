"""Grids of cells to labelled series."""
