"""A delivery day in market periods, made from published forecasts."""
