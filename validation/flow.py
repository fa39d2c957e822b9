"""The tests of the solver in docs/flow.md. Run: python -m validation.flow [--only PART]"""

import argparse
from pathlib import Path

import numpy as np

from tailrace_models.lbm import fields
from tailrace_models.lbm.channel import PARAMS, channel_of
from tailrace_models.lbm.geometry import ROWS_PER_TIME
from tailrace_models.lbm.lattice import density_of, velocity_of
from tailrace_models.lbm.program import PERTURBATION
from tailrace_models.lbm.solver import Solver
from tailrace_models.params import filled
from validation.figures import Figures
from validation.markdown import table

FOLDER = Path("docs/figures")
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


def main():
    parts = {"laminar": laminar, "chaos": chaos}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
