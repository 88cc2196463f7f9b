"""A replay: the production engine fed from files, and the folder that it leaves."""
