"""Classes windows of wind by their total variation about fitted shapes (Hamilton 2020)."""
