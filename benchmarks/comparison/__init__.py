"""The parts of the accuracy benchmark: the observations, and one file for each forecaster."""
