"""Pressure fields from netCDF and GRIB files."""
