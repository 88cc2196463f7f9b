"""Weather-model runs from Open-Meteo."""
