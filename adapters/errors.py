"""The one kind of error that reaches a user as a sentence, with no traceback."""


class UserError(Exception):
    """Something the user can mend. The message names the cause and, where there is one, the remedy."""
