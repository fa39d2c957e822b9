"""Headings among comments, and tables inside a program's log."""

import numpy as np
import pytest

from tailrace import JobRefused
from tailrace.tables import text
from tests.support.series import FLOWS, advice, codes, message, read, written

COUNT = 300
TEMP, PRESS = 300 + FLOWS[:COUNT], FLOWS[COUNT : 2 * COUNT] - 14


def rows(row="{0:8d} {1:10.2f} {2:10.2f}", part=slice(None), steps=range(0, 10 * COUNT, 10)):
    return "".join(row.format(*each) + "\n" for each in [*zip(steps, TEMP, PRESS)][part])  # noqa: B905


GRACE = '@ title "Energies"\n@ xaxis  label "Time (ps)"\n@ yaxis label "(K)"\n@ legend on\n'
NAMED = {
    "a list in brackets": '"p-rfile"\n"Time Step" "Press etc.."\n("Time Step" "Temp" "Press")\n',
    "legends": GRACE + '@ s0 legend "Temp"\n@ s1 legend "Press"\n',
    "older legends": GRACE + '@ legend string 0 "Temp"\n@ legend string 1 "Press"\n',
    "numbered lines": "# Column 1: Step\n# Column 2: Temp (K)\n# Column 3: Press (bar)\n# data\n",
    "fields": "#! FIELDS time Temp Press\n#! SET min_Temp 0\n",
    "a label": "# Columns: time Temp Press\n",
    "variables": 'TITLE = "run"\nVARIABLES = "time", "Temp", "Press"\n',
    "commas over spaces": "# time, Temp, Press\n",
    "a star": "* time Temp Press\n",
    "a sentence under it": "# time Temp Press\n# written by sim\n",
    "a setting under it": "# time Temp Press\n# NULL VALUE -99.9999\n",
}


@pytest.mark.parametrize("way", NAMED)
@pytest.mark.parametrize("column", ["Press", 3, "3"])
def test_a_column_has_its_own_name(tmp_path, way, column):
    record, understood, *_ = read(written(tmp_path, NAMED[way] + rows()), column=column)
    assert understood.column.startswith("Press")
    np.testing.assert_allclose(record.values, PRESS)
    assert record.times[-1] == 2990


@pytest.mark.parametrize(
    "above", ["# made by sim", "@ legend on", "Station: Upper Mill", "# dt = 10", "# run 7 begins"]
)
def test_prose_is_no_heading(tmp_path, above):
    with pytest.raises(JobRefused, match=r"name one of 2, 3$"):
        read(written(tmp_path, f"{above}\n{rows()}"))


BEFORE = (
    "LAMMPS (2 Aug 2023)\nunits metal\n  1 by 1 by 1 MPI processor grid\n  500 atoms\nrun 1000\n"
)
BETWEEN = """Loop time of 9.1 on 1 procs for 1000 steps with 500 atoms

99.5% CPU use with 1 MPI tasks x 1 OpenMP threads
Minimization stats:
  Energy initial, next-to-last, final =
        -5.1   -6.2   -6.2
Section |  min time  |  avg time  |  max time
---------------------------------------------
Pair    | 8.1     | 8.1     | 8.1
Histogram: 1 0 0 0 0 0 0 0 0 0
thermo_style custom step press
run 2000
Total wall time
"""
HEADING = "    Step       Temp      Press\n"
SWAPPED = "Step Volume Press Temp\n", "{0} 17.5 {2:.2f} {1:.2f}"


def log(*runs):
    return BEFORE + "".join(run + BETWEEN for run in runs)


LOGS = {
    "one run": log(HEADING + rows()),
    "two runs": log(HEADING + rows(part=slice(101)), HEADING + rows(part=slice(100, None))),
    "other columns later": log(
        HEADING + rows(part=slice(201)), SWAPPED[0] + rows(SWAPPED[1], slice(200, None))
    ),
    "other columns first": log(
        SWAPPED[0] + rows(SWAPPED[1], slice(41)), HEADING + rows(part=slice(40, None))
    ),
    "warnings": log(
        HEADING
        + "WARNING: Bond 7 is long (src/domain.cpp:936)\n".join(
            rows(part=slice(n, n + 3)) for n in range(0, COUNT, 3)
        )
    ),
    "a restart under a comment": "# Step Temp Press\n"
    + rows(part=slice(100))
    + "# Step Press Temp\n"
    + rows("{0} {2:.2f} {1:.2f}", slice(100, None)),
}


@pytest.mark.parametrize("way", LOGS)
@pytest.mark.parametrize("block", [text._BLOCK, 2000])
def test_the_runs_of_a_log_are_one_series(tmp_path, monkeypatch, way, block):
    monkeypatch.setattr(text, "_BLOCK", block)
    record, _, warnings, _ = read(written(tmp_path, LOGS[way]), column="Press")
    np.testing.assert_allclose(record.values, PRESS)
    assert (record.times.tolist(), warnings) == ([*range(0, 10 * COUNT, 10)], [])


@pytest.mark.parametrize("block", [text._BLOCK, 2000])
def test_a_run_without_the_column_is_left_out(tmp_path, monkeypatch, block):
    monkeypatch.setattr(text, "_BLOCK", block)
    first, second = rows("{0} {1:.2f} 17.5", slice(200)), rows(part=slice(200, None))
    path = written(tmp_path, log("Step Temp Volume\n" + first, HEADING + second))
    np.testing.assert_allclose(read(path, column="Press").record.values, PRESS[200:])
    np.testing.assert_allclose(read(path, column="Temp").record.values, TEMP)
    assert "100 rows were left out" in message(read(path, column="Volume"), "rows_left_out")


def test_runs_that_each_begin_at_zero_lose_no_value(tmp_path):
    path = written(tmp_path, HEADING + rows(steps=[*range(0, 1000, 10)] * 3))
    found = read(path, column="Press")
    np.testing.assert_allclose(found.record.values, PRESS)
    assert found.record.observed[-1] == 3000
    join, last = advice(message(found, "runs_joined"))
    assert codes(read(path, column="Press", **join)) == set()
    np.testing.assert_allclose(read(path, column="Press", **last).record.values, PRESS[200:])


def test_sets_of_unlike_values_are_not_joined_unasked(tmp_path):
    path = written(tmp_path, rows("{0} {1:.2f}") + "&\n" + rows("{0} {2:.2f}"))
    with pytest.raises(JobRefused, match="drops 300 of the 600 rows") as refused:
        read(path)
    join, last = advice(refused.value)
    np.testing.assert_allclose(read(path, **join).record.values, [*TEMP, *PRESS])
    np.testing.assert_allclose(read(path, **last).record.values, PRESS)


@pytest.mark.parametrize("shift", [0, 3])
def test_a_restart_from_a_checkpoint_replaces_the_stretch_that_it_repeats(tmp_path, shift):
    steps = [*range(0, 2000, 10), *range(1500 + shift, 2500, 10)]
    path = written(tmp_path, HEADING + rows(steps=steps))
    try:
        said = message(read(path, column="Press"), "repeated_times")
    except JobRefused as refused:
        said = refused
    kept = read(path, column="Press", **advice(said)[0]).record.values
    np.testing.assert_allclose(kept, np.delete(PRESS, np.s_[150 + bool(shift) : 200]))


@pytest.mark.parametrize(
    ("head", "row", "column"),
    [
        ("# Time\tforces(pressure viscous)\n", "{0}\t(({2} {1} 0) (1e-3 0 0))", 3),
        ("# Time\t(total_x total_y total_z)\n", "{0} \t({2} {1} 0)", "total_y"),
        ("# Probe 0 (1 2 0)\n#  Probe  0\n#  Time\n", "  {0}   ({2} {1} 0)", 3),
    ],
)
def test_the_components_of_a_vector_in_brackets_are_columns(tmp_path, head, row, column):
    record = read(written(tmp_path, head + rows(row)), column=column).record
    np.testing.assert_allclose(record.values, TEMP)
    assert record.times[1] == 10
