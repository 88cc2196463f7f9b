"""What the refiner sees of each row at each lead. Each file declares a block of inputs and computes it."""
