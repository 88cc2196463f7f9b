"""Classes windows of wind by their total variation about fitted shapes (Hamilton 2020)."""

from streamer.conditions.rolling import FEATURES, Conditions

__all__ = ["FEATURES", "Conditions"]
