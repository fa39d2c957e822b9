"""The studies' results, kept in the repository so that their figures redraw in seconds.

To keep a finished job's result: python -m validation.stored NAME JOB_ID
"""

import sys
import zipfile
from pathlib import Path

from tailrace.running.kinds import parse_result
from tailrace.schema.base import maps_of, with_maps
from tailrace.schema.grids import packed, unpacked
from tailrace_service.cli.back_ends import local_jobs

FOLDER = Path(__file__).with_name("results")
EXAMPLES = {
    "drag": "flow/drag",
    "plasim_control": "plasim/control",
    "heat_wave": "plasim/heat_wave",
    "hot_summer": "plasim/hot_summer",
    "carney_gktl": "plasim/carney_gktl",
    "carney_gev": "plasim/carney_gev",
    "plasim_attribution": "plasim/attribution",
    "two_squares": "models/two_squares/job",
}


def save(name, result):
    FOLDER.mkdir(exist_ok=True)
    with zipfile.ZipFile(FOLDER / f"{name}.zip", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("result.json", result.model_dump_json())
        if maps := maps_of(result):
            is_one_world = result.job.kind != "attribution"
            archive.writestr("maps.npz", packed(unpacked(maps), "<f4") if is_one_world else maps)


def load(name):
    with zipfile.ZipFile(FOLDER / f"{name}.zip") as archive:
        maps = archive.read("maps.npz") if "maps.npz" in archive.namelist() else None
        return with_maps(parse_result(archive.read("result.json")), maps)


if __name__ == "__main__":
    with local_jobs() as jobs:
        save(sys.argv[1], jobs.result(sys.argv[2]))
