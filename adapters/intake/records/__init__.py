"""A live message's values as the engine's records, or as rejections."""
