"""How each table is to be read, and the account of that for the user."""
