"""What the package raises and warns about."""


class InputError(ValueError):
    """Something the user gave cannot work. The message names the field and the cure."""


class StoreError(InputError):
    """A store cannot be used as asked. Nothing in it has been lost."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than asked. The message says why, and what helps."""
