"""Extremes of the mean drag in docs/flow.md: a job's curve, and the gain over one long run.

Run: python -m validation.drag. Runs that an earlier call stored are not made again.
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.stats import chi2, sem

import tailrace
from tailrace.util.formatting import figure
from tailrace_models.lbm.channel import channel_of
from tailrace_models.lbm.geometry import ROWS_PER_TIME
from validation.figures import Figures, at_levels
from validation.flow import FOLDER, Flow
from validation.markdown import table
from validation.runner import CACHE, run_on_all_cores

JOB = Path("examples/flow/drag.yaml")
RUNS, RUN_TIME, WINDOW, STEPS_IN_A_UNIT = 32, 100_000, 40, 80
LEVEL, SEEDS = 2.4, 20
MEAN_DRAG = {
    "model": {"name": "lbm_channel", "params": {"segment": 2}},
    "event": {"kind": "average", "observable": "drag", "horizon": WINDOW, "above": LEVEL},
    "stop": {"total_steps": 3_200_000},
    "paths": {"keep": 0},
}


def direct_means():
    """The moving mean along unperturbed runs, as [run, time]."""
    CACHE.mkdir(exist_ok=True)
    runs, width = [], WINDOW * ROWS_PER_TIME
    for seed in range(1, RUNS + 1):
        if not (file := CACHE / f"flow-direct-{seed}.npy").exists():
            flow = Flow(seed)
            flow.run(100)
            drags = [flow.run(1000)[:, 0] for _ in range(RUN_TIME // 1000)]
            np.save(file, np.concatenate(drags).astype(np.float32))
        runs.append(uniform_filter1d(np.load(file).astype(float), width)[width:-width])
    return np.array(runs)


def peaks_of(means):
    """The highest point of each episode, highest first. Those within half a window are one."""
    highest = maximum_filter1d(means, WINDOW * ROWS_PER_TIME + 1)
    return -np.sort(-means[means == highest])


def waits(count, time):
    """The return time from so many episodes, and the ends of its Poisson interval."""
    most, least = chi2.ppf(0.975, 2 * count + 2) / 2, chi2.ppf(0.025, 2 * count) / 2
    return time / np.array([count, most, least])


def example():
    if not (file := CACHE / "flow-example.json").exists():
        with tempfile.TemporaryDirectory() as folder:
            file.write_text(tailrace.run(JOB, restarts=folder).model_dump_json())
    return tailrace.Result.model_validate_json(file.read_text())


def return_times(result, means):
    peaks, time = peaks_of(means), means.size / ROWS_PER_TIME
    points = [[at.level, at.return_time, at.return_low, at.return_high] for at in result.curve]
    levels, *columns = np.array(points, float).T
    with Figures(FOLDER).plot("flow_return_times", "Return time", "Mean drag") as axes:
        for place, own in enumerate(map(peaks_of, means[:5])):
            label = None if place else "Five direct runs, each of the job's cost"
            axes.semilogx(RUN_TIME / np.arange(1, 501), own[:500], "C1", lw=0.9, label=label)
        middle, *ends = waits(np.arange(1, 10_001), time)
        axes.semilogx(middle, peaks[:10_000], "k--", label=f"All {RUNS} direct runs")
        axes.fill_betweenx(peaks[:10_000], *ends, color="k", alpha=0.15, lw=0)
        axes.semilogx(columns[0], levels, "C0.-", label="auto")
        axes.fill_betweenx(levels, *columns[1:], color="C0", alpha=0.25, lw=0)
        axes.set(xlim=(400, 1e7), ylim=(1.95, 2.55))
    rows = []
    for level in 2.0, 2.1, 2.2, 2.3, LEVEL:
        ours = np.exp([np.interp(level, levels, np.log(each), np.nan, np.nan) for each in columns])
        count = (peaks > level).sum()
        rows.append([f"{level:g}", _cell(*ours), _cell(*waits(count, time)), f"{count:,}"])
    print(table(["Level", "`auto`", "Direct", "Its episodes"], rows), result, sep="\n")


def _cell(value, low, high):
    return f"{figure(value, 2)} ({figure(low, 2)} to {figure(high, 2)})" if low > 0 else ""


def gain(means):
    """The direct runs have few episodes at the level, so the error is given about both values."""
    shares = (means.reshape(10 * RUNS, -1) > LEVEL).mean(axis=1)
    direct, error = shares.mean(), sem(shares)
    results = run_on_all_cores([MEAN_DRAG | {"seed": seed + 1} for seed in range(SEEDS)], True)
    chances = [each.probability for each in results]
    values = np.array([each.estimate for each in chances])
    steps = np.mean([each.cost.steps + each.cost.spinup_steps for each in results])
    work = (error / direct) ** 2 * means.size / ROWS_PER_TIME * STEPS_IN_A_UNIT
    print(f"Direct {direct:.2g} +- {error:.1g}, work {work:.2g}; mean drag {means.mean():.3f}")
    print(f"Ours {values.mean():.2g} +- {sem(values):.1g}, {steps:.3g} steps")
    for truth in direct, values.mean():
        # A long run's work goes as one over the probability.
        ratio = work * direct / truth / steps / np.mean((values / truth - 1) ** 2)
        held = sum(each.low <= truth <= each.high for each in chances)
        print(f"If the truth is {truth:.2g}: gain {ratio:.2g}, held by {held} of {SEEDS}")
    for level in 2.2, 2.3:
        ours = [at_levels(each, [level])[0][0] for each in results]
        shares = (means.reshape(10 * RUNS, -1) > level).mean(axis=1)
        print(f"At {level}: ours {np.mean(ours):.2g} +- {sem(ours):.1g}", end=", ")
        print(f"direct {shares.mean():.2g} +- {sem(shares):.1g}")
    print("Our median", np.median(values))
    print("Amplitude", np.median([each.perturbation.amplitude for each in results]))
    print("High / low", np.median([each.high / each.low for each in chances if each.low]))


def draw_snapshot(result):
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


if __name__ == "__main__":
    direct = direct_means()
    return_times(example(), direct)
    draw_snapshot(example())
    gain(direct)
