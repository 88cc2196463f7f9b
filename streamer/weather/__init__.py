"""The forecast from weather alone: each source's runs, its calibration, and the blend of all sources."""
