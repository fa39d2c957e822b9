"""The figures and numbers of docs/flow.md. Run: python -m validation.flow [--only PART] [--reuse]

With `--reuse`, the long runs that an earlier call stored are not made again.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

import tailrace
from tailrace.util.formatting import figure
from tailrace_models.lbm import fields
from tailrace_models.lbm.channel import PARAMS, channel_of
from tailrace_models.lbm.geometry import ROWS_PER_TIME
from tailrace_models.lbm.lattice import density_of, velocity_of
from tailrace_models.lbm.program import PERTURBATION
from tailrace_models.lbm.solver import Solver
from tailrace_models.params import filled
from validation.figures import Figures, at_levels, draw_return_times, return_times
from validation.markdown import table
from validation.runner import CACHE

FOLDER = Path("docs/figures")
JOB = Path("examples/flow/drag.yaml")
DIRECT_TIME = 800_000
BREUER = {"reynolds": 100, "length": 50, "width": 8, "obstacle_at": 12, "bars": 0}
EMPTY = {"reynolds": 10, "length": 16, "width": 2, "bars": 0, "obstacle": 0, "speed": 0.02}


class Flow:
    """One unbroken run, with no job around it."""

    def __init__(self, seed=1, **params):
        self.channel = channel_of(filled(PARAMS, params))
        self.solver, self.populations = Solver(self.channel), fields.laminar(self.channel)
        fields.stir(self.channel, self.populations, seed, PERTURBATION)

    def run(self, time):
        return self.solver.advance(self.populations, time * ROWS_PER_TIME)


def long_drag(reuse):
    file = CACHE / "flow-direct.npy"
    if not (reuse and file.exists()):
        flow = Flow()
        flow.run(100)
        CACHE.mkdir(exist_ok=True)
        np.save(file, np.concatenate([flow.run(1000)[:, 0] for _ in range(DIRECT_TIME // 1000)]))
    return np.load(file)


def poiseuille_errors(cells):
    """In the middle of an empty channel: of the profile, over its peak; of the pressure's slope."""
    flow = Flow(**EMPTY, cells=cells)
    flow.run(60)
    (length, width), speed = flow.channel.shape, flow.channel.speed
    density = density_of(flow.populations)
    flux = (density * velocity_of(flow.populations)[0])[length // 2]
    y = (np.arange(width) + 0.5) / width
    slope = (density[3 * length // 8] - density[5 * length // 8]).mean() / 3 / (length / 4)
    exact_slope = 8 * (speed * cells / EMPTY["reynolds"]) * speed / width**2
    return abs(flux / speed - 4 * y * (1 - y)).max(), slope / exact_slope - 1


def shedding(cells):
    """The mean drag and the Strouhal number of Breuer's case, over whole periods of the lift."""
    flow = Flow(**BREUER, cells=cells)
    flow.run(120)
    drag, lift = flow.run(60).T[:2]
    rising = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))
    times = (rising - lift[rising] / (lift[rising + 1] - lift[rising])) / ROWS_PER_TIME
    return drag[rising[0] : rising[-1]].mean(), 1 / np.diff(times).mean()


def separations(amplitude, pairs, time, **params):
    """The rms gap in velocity between a flow and its stirred copy, as [pair, unit of time]."""
    flow, gaps = Flow(**params), np.empty((pairs, time))
    flow.run(100)
    for pair in range(pairs):
        copy = flow.populations.copy()
        fields.stir(flow.channel, copy, pair, amplitude)
        for unit in range(time):
            flow.run(1)
            flow.solver.advance(copy, ROWS_PER_TIME)
            gap = (velocity_of(copy) - velocity_of(flow.populations))[:, ~flow.channel.solid]
            gaps[pair, unit] = np.sqrt((gap**2).sum(axis=0).mean()) / flow.channel.speed
    return gaps


def growth_rate(gaps):
    """Per unit of time, once the gap has found the direction that grows, and while it is small."""
    return np.log(gaps[:, 24] / gaps[:, 9]) / 15


def laminar():
    rows = [(2 * n, *(f"{e:.2%}" for e in poiseuille_errors(n))) for n in (4, 8, 16)]
    print(table(["Cells across", "Profile", "Pressure gradient"], rows))
    rows = [(n, *(f"{value:.4f}" for value in shedding(n))) for n in (8, 16, 32)]
    print(table(["`cells`", "Mean drag", "Strouhal number"], rows))


def chaos():
    tiny, usual = separations(1e-5, 40, 60), separations(PERTURBATION, 40, 60)
    with Figures(FOLDER).plot("flow_chaos", "Time", "Gap in velocity (rms)") as axes:
        for gaps, amplitude in (tiny, 1e-5), (usual, PERTURBATION):
            time, typical = np.arange(1, 61), np.exp(np.log(gaps).mean(axis=0))
            [line] = axes.semilogy(time, typical, label=f"Perturbation of {amplitude:g}")
            band = np.quantile(gaps, [0.1, 0.9], axis=0)
            axes.fill_between(time, *band, color=line.get_color(), alpha=0.25, lw=0)
    rates = growth_rate(tiny)
    print(f"Growth rate {rates.mean():.3f} +- {rates.std(ddof=1) / rates.size**0.5:.3f}")
    _starts()


def _starts(pairs=400):
    """Two starts from one base state: how alike their drags are, and whether they are typical."""
    flow, drags = Flow(), []
    flow.run(100)
    spinup = round(1.5 * flow.channel.length) * ROWS_PER_TIME
    for seed in range(2 * pairs):
        if seed % 2 == 0:
            flow.run(10)
        start = flow.populations.copy()
        fields.stir(flow.channel, start, seed, PERTURBATION)
        drags.append(flow.solver.advance(start, spinup + 5 * ROWS_PER_TIME)[spinup:, 0])
    drags = np.array(drags)
    alike = np.corrcoef(drags[::2].ravel(), drags[1::2].ravel())[0, 1]
    print(f"Over the 5 units after a spin-up: correlation {alike:.3f} between starts of one base;")
    print(f"drag {drags.mean():.3f}, standard deviation {drags.std():.3f}")


def direct_chances(means, exposure, levels, blocks=100):
    """The share of all horizons in a run that pass each level, and the ends of its interval."""
    rows = round(exposure * ROWS_PER_TIME) + 1
    maxima = maximum_filter1d(means, rows)[rows:-rows]
    shares = np.array(
        [(block[:, None] > levels).mean(axis=0) for block in np.array_split(maxima, blocks)]
    )
    chance = shares.mean(axis=0)
    chance[chance == 0] = np.nan
    spread = np.exp(1.96 * shares.std(axis=0, ddof=1) / blocks**0.5 / chance)
    return np.array([chance, chance / spread, np.minimum(chance * spread, 1)])


def cloned(reuse):
    file = CACHE / "flow-gktl.json"
    if not (reuse and file.exists()):
        with tempfile.TemporaryDirectory() as folder:
            CACHE.mkdir(exist_ok=True)
            file.write_text(tailrace.run(JOB, restarts=folder).model_dump_json())
    return tailrace.Result.model_validate_json(file.read_text())


def drag(reuse):
    result, series = cloned(reuse), long_drag(reuse)
    event, cost = result.job.event, result.cost
    exposure = event.horizon - event.window
    time = (cost.steps + cost.spinup_steps) * result.job.model.dt
    means = sliding_window_view(series, round(event.window * ROWS_PER_TIME)).mean(axis=1)
    equal = round(time * ROWS_PER_TIME)
    pieces = means[: means.size // equal * equal].reshape(-1, equal)
    _draw_comparison(result, means, pieces, exposure)
    _draw_snapshot(result)

    levels = np.array([1.9, 2.0, 2.1, 2.2, event.above])
    columns = [
        _cells(return_times(at_levels(result, levels), exposure)),
        *(_cells(return_times(direct_chances(means, t, levels), t)) for t in (exposure, 1000)),
        [f"{(pieces.max(axis=1) > level).sum()} of {len(pieces)}" for level in levels],
    ]
    header = ["Level", "`gktl`", "Direct", "Direct, long horizon", "Same-cost runs that got there"]
    print(table(header, zip(map("{:g}".format, levels), *columns, strict=True)))
    print(f"Drag {series.mean():.3f}, standard deviation {series.std():.3f}")
    print(f"Standard deviation of its moving mean {means.std():.3f}")
    print(f"Highest means of direct runs of {time:,.0f} units: {pieces.max(axis=1).round(3)}")
    print(cost, *result.warnings, sep="\n")


def _draw_comparison(result, means, pieces, exposure):
    levels = np.arange(1.8, 2.8, 0.005)
    with Figures(FOLDER).plot("flow_return_times", "Return time", "Mean drag") as axes:
        for place, piece in enumerate(pieces):
            times = return_times(direct_chances(piece, exposure, levels)[0], exposure)
            label = None if place else f"{len(pieces)} direct runs, each of the same cost"
            axes.semilogx(times, levels, "C1", lw=0.9, label=label)
        times, longest, shortest = return_times(direct_chances(means, exposure, levels), exposure)
        axes.semilogx(times, levels, "k--", label=f"All of them: {DIRECT_TIME:,} units")
        axes.fill_betweenx(levels, shortest, longest, color="k", alpha=0.15, lw=0)
        draw_return_times(axes, result, "gktl", color="C0", marker=".")
        axes.set(xlim=(50, 1e7), ylim=(1.8, 2.45))


def _cells(times):
    return [
        f"{figure(time)} ({figure(low)} to {figure(high)})" if 0 < time < np.inf else ""
        for time, high, low in times.T
    ]


def _draw_snapshot(result):
    [path], channel = result.restarts, channel_of(result.job.model.params)
    axes = Figure(figsize=(7, 3.2), layout="constrained").subplots()
    box = {"origin": "lower", "extent": (0, channel.length, 0, channel.width)}
    image = axes.imshow(
        path.snapshot.values, cmap="RdBu_r", vmin=-8, vmax=8, interpolation="bicubic", **box
    )
    solid = np.ma.masked_equal(channel.solid.T.astype(float), 0)
    axes.imshow(solid, cmap="gray", vmin=0, vmax=3, interpolation="nearest", **box)
    title = f"t = {path.snapshot.time:g}, on a path whose mean drag reaches {path.level:.2f}"
    axes.set(xlabel="x", ylabel="y", title=title)
    axes.figure.colorbar(image, label="Vorticity", shrink=0.8, extend="both")
    axes.figure.savefig(FOLDER / "flow_vorticity.png", dpi=100, metadata={"Software": None})


def main():
    parts = {"laminar": laminar, "chaos": chaos, "drag": lambda: drag(arguments.reuse)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reuse", action="store_true")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
