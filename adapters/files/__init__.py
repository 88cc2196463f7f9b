"""Users' files, read as they come: measurements, weather-model wind and sites."""
