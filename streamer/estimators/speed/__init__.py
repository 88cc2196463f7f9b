"""Forecasts of a site's speed from its own last few: SVR-UKF (Chen and Yu 2014) and its comparison cases."""
