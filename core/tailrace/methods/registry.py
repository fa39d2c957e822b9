"""The methods. The job's schema, the form, the summary and the estimator all follow from this."""

from typing import get_args

from tailrace.methods.ams import Splitting
from tailrace.methods.auto.method import Automatic
from tailrace.methods.base import Method
from tailrace.methods.cloning import Branching
from tailrace.methods.ergodic import Ergodic
from tailrace.methods.gev import BlockMaxima
from tailrace.methods.gktl import Tilting
from tailrace.methods.guided import Guided
from tailrace.methods.mc import Direct
from tailrace.methods.steer import Steering

METHODS: list[type[Method]] = [
    Automatic,
    Splitting,
    Direct,
    Tilting,
    BlockMaxima,
    Steering,
    Ergodic,
    Guided,
    Branching,
]


def method_named(name: str | None) -> type[Method] | None:
    """A stored job may name a method that no longer exists."""
    found = (each for each in METHODS if name in get_args(each.model_fields["name"].annotation))
    return next(found, None)
