"""Which column, or JSON key, holds which field, and in what unit and zone."""
