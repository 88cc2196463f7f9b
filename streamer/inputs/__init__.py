"""From records to a `Step`: the time grid, sensor checks, filled holes and weather-model wind."""
