"""The methods. The job's schema, the form, the summary and the estimator all follow from this."""

from tailrace.methods.auto.method import Automatic
from tailrace.methods.base import Method
from tailrace.methods.cloning import Cloning
from tailrace.methods.direct import Direct
from tailrace.methods.ergodic import Ergodic
from tailrace.methods.gev import BlockMaxima
from tailrace.methods.guided import Guided
from tailrace.methods.splitting import Splitting
from tailrace.methods.stationary_cloning import StationaryCloning
from tailrace.methods.steering import Steering
from tailrace.schema.method import MethodOptions

METHODS: list[type[Method]] = [
    Automatic,
    Splitting,
    Direct,
    Cloning,
    BlockMaxima,
    Steering,
    Ergodic,
    Guided,
    StationaryCloning,
]


def newest_numerics() -> int:
    return max(each.numerics[-1] for each in METHODS)


def numerics_for(method: MethodOptions | None) -> int:
    """What a new job is stored with. A pilot may choose any method."""
    if isinstance(method, Method) and not method.chooses_another:
        return method.numerics[-1]
    return newest_numerics()
