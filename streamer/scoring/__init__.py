"""Scores of forecasts as they were issued."""
