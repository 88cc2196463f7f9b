"""Pressure fields, reduced to Gabor responses at each site."""
