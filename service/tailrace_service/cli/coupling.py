"""`tailrace check`, `tailrace scaffold` and `tailrace plasim`."""

import json
import re
from pathlib import Path

from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import adapter_tool, find_family, is_installed
from tailrace.simulation.segmented import in_segments
from tailrace.util.errors import SetupError
from tailrace.util.folders import models_folder, private_home
from tailrace_service.cli.display import print_rows


def check_locally(name: str, segments: int, as_json: bool) -> bool:
    """Returns whether no check failed."""
    from tailrace.simulation.checking.checks import check_model

    findings = []
    for finding in check_model(name, segments):
        findings.append(finding)
        if not as_json:
            print_rows([(f"{finding.verdict:8}{finding.check}", finding.message)], margin=20)
    passed = all(each.verdict != "failed" for each in findings)
    if as_json:
        print(json.dumps({"passed": passed, "findings": [each.model_dump() for each in findings]}))
    return passed


def write_scaffold(name: str, adapter: str) -> None:
    for file in adapter_tool("scaffold")(_new_folder(name), adapter):
        print(f"Wrote {file}")
    print(f"Edit that to suit your simulator, then run `tailrace check {name}`.")


def build_plasim(
    name: str, source: Path | None, spin_up: bool, seasons: bool, avx512: bool
) -> None:
    from tailrace.simulation.segments.running import prepared
    from tailrace.simulation.simulator import ignore_progress

    print("Building PlaSim, which takes about a minute.", flush=True)
    adapter_tool("plasim")(_new_folder(name), source, seasons, avx512)
    if spin_up:
        print("Spinning it up for every later job, which takes about 15 minutes.", flush=True)
        model = find_family(name).configure(ModelSpec(name=name))
        assert in_segments(model)
        prepared(model.program, ignore_progress)
    print(f"The model {name} is in {models_folder() / name}. Try `tailrace check {name}`.")


def _new_folder(name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise SetupError(
            "A model's name is up to 64 letters, digits, dots, hyphens or underscores."
        )
    if is_installed(name):
        raise SetupError(f"There is an installed model named {name}. Choose another name.")
    private_home()
    return models_folder() / name
