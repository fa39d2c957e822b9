"""`auto` against one long run, by true error over many seeds, with every step charged.

    python -m benchmarks.chaos [--seeds N] [CASE...]

The gain is the work of one long run over ours. Work is the mean squared relative error times the
steps, and ours holds the pilot, the spin-up and any bias.
"""

import argparse
import math
import statistics
from collections import Counter

from validation.chaos import CASES
from validation.runner import run_on_all_cores


def answer_of(result):
    return result.probability if result.job.event.horizon else result.return_time


def row(name, case, results):
    answers = [*map(answer_of, results)]
    ratios = [(each.estimate or 0) / case.value for each in answers]
    steps = statistics.mean(each.cost.steps + each.cost.spinup_steps for each in results)
    gain = case.direct_work / steps / statistics.mean((ratio - 1) ** 2 for ratio in ratios)
    bounded = [each for each in answers if each.estimate and each.high]
    held = sum(each.low - case.error <= case.value <= each.high + case.error for each in bounded)
    width = statistics.median([each.high / each.low for each in bounded if each.low] or [math.inf])
    savings = [each.saving for each in results if each.saving]
    amplitudes = [each.perturbation.amplitude for each in results if each.perturbation]
    methods = Counter(each.choice.method.name for each in results)
    error = statistics.stdev(ratios) / math.sqrt(len(ratios))
    cells = [
        name,
        ", ".join(
            f"`{method}`" + f" {count}" * (len(methods) > 1) for method, count in methods.items()
        ),
        f"{statistics.median(amplitudes):.2g}" if amplitudes else "",
        f"{gain:.2g}" if gain < 100 else f"{gain:.0f}",
        f"{statistics.median(savings):.3g}" if savings else "",
        f"{statistics.mean(ratios):.2f} +- {error:.2f}",
        f"{held} of {len(results)}",
        f"{width:.2g}",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES])
    parser.add_argument("--seeds", type=int, default=64)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    asked = parser.parse_args()
    print("| Case | Method | Amplitude | Gain | `saving` | Mean / true | Held | High / low |")
    print("| --- " * 8 + "|")
    for name in asked.cases:
        seeds = range(asked.first, asked.first + asked.seeds)
        results = run_on_all_cores([CASES[name].job(seed) for seed in seeds])
        print(row(name, CASES[name], results), flush=True)


if __name__ == "__main__":
    main()
