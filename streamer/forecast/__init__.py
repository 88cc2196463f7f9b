"""From the estimators to the published forecast: blend, refinement, quantiles and messages."""
