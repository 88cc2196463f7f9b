"""The values as samples, runs, restrictions and sites, in the order in which they became known."""
