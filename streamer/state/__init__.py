"""What an engine has learned: how its parts declare it, and how it is written as bytes."""
