"""Files and DataFrames to grids of text cells."""
