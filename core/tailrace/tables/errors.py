"""What stops a table from being read."""


class BadTable(ValueError):
    """`option` is the reading option that would settle it, if there is one."""

    def __init__(self, message: str, option: str = "file") -> None:
        super().__init__(message)
        self.option = option
