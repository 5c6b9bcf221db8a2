"""The stated error of J for runs that stop on residual estimators, as the paper's do."""
