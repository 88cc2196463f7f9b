"""The forecasting methods, one to a file. `registry` lists them."""
