"""The online learner across sites: a recursive ridge regression, and a network on what that leaves."""
