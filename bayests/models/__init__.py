"""Term-structure models: parameters, priors and state-space matrices, one file per family."""
