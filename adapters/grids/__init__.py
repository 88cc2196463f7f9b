"""Pressure fields and wind from netCDF and GRIB files."""
