"""What is known of the bias that the perturbation of copies causes."""

from tailrace.schema.base import Check
from tailrace.schema.result import Perturbation
from tailrace.util.formatting import figure


def of_copies(perturbation: Perturbation) -> Check:
    size = f"{perturbation.amplitude:g}" + " of each variable's spread" * perturbation.relative
    said = f"Each copy was displaced by {size}"
    if perturbation.bias_estimate is None:
        sentence = f"{said}. The bias that this causes was not measured."
        return Check(name="perturbation", outcome="not_tested", sentence=sentence)
    sentence = (
        f"{said}. Ordinary runs that were displaced much more suggest a bias of about "
        f"{figure(100 * perturbation.bias_estimate, 2)}%, by which the interval is widened."
    )
    return Check(name="perturbation", outcome="passed", sentence=sentence)
