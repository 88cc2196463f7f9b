"""From the power that the wind would give to what the meter will read: restrictions, stops, caps and losses."""
