"""Why the store cannot do what was asked of it."""


class NoSuchJob(LookupError):
    def __init__(self) -> None:
        super().__init__("There is no job with this id.")


class Conflict(Exception):
    """The request does not suit the state that the job is in."""


class NotYours(Conflict):
    def __init__(self) -> None:
        super().__init__("This control run is shared with you, but only its owner can change it.")


class TooManyJobs(Exception):
    pass


class CannotContinue(Conflict):
    """This installation cannot reproduce the results of the one that began the job."""
