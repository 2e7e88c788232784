"""The optimizers that the experiments compare with."""
