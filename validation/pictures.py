"""Draw the picture that the gallery shows beside each example, from its result.

Run: python -m validation.pictures [NAME ...]
The models of examples/models must be in the models folder.
"""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import tailrace
from tailrace.output.drawing import draw
from tailrace.output.renderers import charts_of
from tailrace.schema.documents import read_file
from validation import stored

EXAMPLES = Path(__file__).parents[1] / "examples"

# The most telling plot, where that is not the first.
_PLOTS = {
    "blocking": "paths",
    "bridge": "paths",
    "channels": "genealogy",
    "chaotic_energy": "paths",
    "double_well": "paths",
    "heat_wave": "paths",
    "rate_function": "rates",
    "tipping": "paths",
    "flow/drag": "map-speed",
    "plasim/attribution": "difference-temperature",
    "plasim/heat_wave": "map-z500",
    "plasim/hot_summer": "map-temperature",
    "models/pendulum/job": "paths",
    "models/two_squares/job": "map-velocity_x",
}


def shown():
    """The examples that the gallery can show, by name."""
    files = [
        *EXAMPLES.glob("*.yaml"),
        *EXAMPLES.glob("*/*.yaml"),
        *EXAMPLES.glob("models/*/job.yaml"),
    ]
    named = {file.relative_to(EXAMPLES).with_suffix("").as_posix(): file for file in sorted(files)}
    return {name: file for name, file in named.items() if "model" in read_file(file)}


def save(name, file):
    known = {example: result for result, example in stored.EXAMPLES.items()}
    with tempfile.TemporaryDirectory() as folder:
        result = stored.load(known[name]) if name in known else tailrace.run(file, restarts=folder)
    charts = charts_of(result)
    page = Figure((4, 1.8), dpi=100)
    axes = draw(charts[_PLOTS.get(name, next(iter(charts)))], page.add_axes((0, 0, 1, 1)), None, [])
    for extra in [*page.axes[1:], *filter(None, [axes.get_legend()])]:
        extra.remove()
    axes.set(position=(0.01, 0.01, 0.98, 0.98), anchor="C")
    axes.set_title("", loc="left")
    axes.set_axis_off()
    page.savefig(target := file.with_suffix(".png"))
    Image.open(target).convert("RGB").quantize(64).save(target, optimize=True)


if __name__ == "__main__":
    for name, file in shown().items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            save(name, file)
