"""What every package stands on: arrays, errors, kernels, vector lanes and random streams."""
