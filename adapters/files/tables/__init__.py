"""Every format as a header and rows of cells."""
