"""Time to four digits in three to thirty dimensions, beside simulation and truncation.

    python benches/high_dimensions.py
    python benches/high_dimensions.py --only "tandem(4" --plot docs/images/error-against-time.png

Our time is the median of five seeds, in a process of its own. `cs.time_average` runs for at least
10 s on the same threads, and its time is extrapolated by the 1/n law. With --released FOLDER, the
last column is the gain over that of the build in FOLDER. rebop's time is that of as many steps on
its one thread. The truncation is the largest that SciPy solves in our time.
"""

import argparse
import re
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers
import released
import wide

import cosimla_rs as cs

RTOL = 1e-4
BASELINE_SECONDS = 10
SEEDS = range(1, 6)


class Job(NamedTuple):
    name: str
    model: cs.Model
    reward: str
    # None where no closed form is known.
    truth: float | None
    # A truncation is a level set of this, around the start.
    size: str
    start: list
    rebop: tuple | None
    rtol: float = RTOL


def tandem(d, rho, rtol=RTOL):
    model, total = cs.models.tandem(d, rho), " + ".join(f"q{i + 1}" for i in range(d))
    truth = d * rho / (1 - rho)
    return Job(
        f"tandem({d}, {rho})", model, "jobs", truth, total, [0] * d, peers.tandem(d, rho), rtol
    )


def jobs():
    means = dict(zip("ABCDE", (20, 15, 8, 12, 6), strict=True))
    radius = " + ".join(f"(sqrt({x}) - sqrt({mean}))**2" for x, mean in means.items())
    return [
        tandem(3, 0.95),
        tandem(4, 0.9),
        tandem(6, 0.75),
        tandem(10, 0.7),
        tandem(20, 0.6),
        Job("re-entrant line", wide.reentrant_line(), "r", None, "q0 + q1 + q2 + q3 + q4 + q5",
            [0] * 6, None),
        Job("repressilator", wide.repressilator(), "r", None, "M0 + M1 + M2 + P0 + P1 + P2",
            [0] * 6, None),
        Job("binding", cs.models.binding(), "E", 6, f"4 * sqrt({radius})",
            [*means.values()], peers.binding()),
        Job("shortest_queue(5, 0.9)", cs.models.shortest_queue(5, 0.9), "jobs", None,
            "max(q1, q2, q3, q4, q5)", [0] * 5, None),
        tandem(30, 0.5, rtol=5e-4),
    ]  # fmt: skip


def ours(job, rtol, seed=1):
    start = time.perf_counter()
    result = cs.stationary(job.model, job.reward, rtol=rtol, max_time=600, rng=seed, progress=False)
    assert result.converged
    return result, time.perf_counter() - start


def measured(at):
    """The median seconds, the estimates, and the peak memory in GB (Linux)."""
    job = jobs()[at]
    cs.stationary(cs.models.tandem(4, 0.5))
    results, seconds = zip(*(ours(job, job.rtol, seed) for seed in SEEDS), strict=True)
    # Not getrusage, whose peak a process inherits from its parent.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6
    return np.median(seconds), [result[job.reward].estimate for result in results], peak


def baseline(at):
    """The steps and the seconds in which a time average would meet the tolerance."""
    job = jobs()[at]
    steps, seconds = 1e8, 0.0
    while seconds < BASELINE_SECONDS:
        steps *= 1.2 * BASELINE_SECONDS / seconds if seconds else 1
        result = cs.time_average(job.model, job.reward, steps=round(steps), rng=1, progress=False)
        seconds = result.diagnostics.seconds["simulate"]
    low, high = result[job.reward].confidence_interval()
    factor = ((high - low) / 2 / (job.rtol * result[job.reward].estimate)) ** 2
    return steps * factor, seconds * factor


def plot(job, average_seconds, cuts, path):
    from matplotlib.figure import Figure

    runs = [ours(job, rtol) for rtol in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5)]
    widths = [np.diff([*run[job.reward].confidence_interval()])[0] / 2 for run, _ in runs]
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    ax.loglog(
        [t for _, t in runs], np.array(widths) / job.truth, "o-", label="cs.stationary, half-width"
    )
    seconds = np.array([0.1, 100])
    ax.loglog(
        seconds,
        job.rtol * np.sqrt(average_seconds / seconds),
        "--",
        label="cs.time_average, half-width",
    )
    cuts = np.array([(t, abs(mean / job.truth - 1)) for _, t, mean in cuts if t > 0.05])
    ax.loglog(*cuts.T, "s:", label="SciPy truncation, true error")
    ax.set(xlabel="seconds", ylabel="relative error", title=job.name)
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


def main():
    # It uses private modules, which the build that runs `baseline` may lack.
    import truncation

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="part of a name")
    parser.add_argument("--plot", help="where to draw error against time for tandem(4, 0.9)")
    parser.add_argument("--released", metavar="FOLDER")
    options = parser.parse_args()
    print("| Model | rtol | Ours, s | GB | Largest error | Average, s | Gain | rebop, s |", end="")
    print(" Truncation | Error |" + " Gain, other build |" * bool(options.released))
    print("|---|" + "--:|" * (9 + bool(options.released)))
    for at, job in enumerate(jobs()):
        if options.only not in job.name:
            continue
        seconds, estimates, peak = released.call(None, "high_dimensions", "measured", at)
        steps, average = released.call(None, "high_dimensions", "baseline", at)
        other = ""
        if options.released:
            slower = released.call(options.released, "high_dimensions", "baseline", at)[1]
            other = f" {slower / seconds:,.0f}× |"
        rebop = f"{steps / peers.steps_per_second(job.rebop, 3e6):,.0f}" if job.rebop else "–"
        cuts = list(truncation.attempts(job.model, job.reward, job.size, job.start, seconds))
        error = f"{max(abs(each / job.truth - 1) for each in estimates):.0e}" if job.truth else "–"
        states, _, mean = cuts[-1]
        print(
            f"| {job.name} | {job.rtol:.0e} | {seconds:.1f} | {peak:.1f} | {error} "
            f"| {average:,.0f} | {average / seconds:,.0f}× | {rebop} | {states:,} states "
            f"| {abs(mean / (job.truth or np.mean(estimates)) - 1):.0e} |{other}",
            flush=True,
        )
        if options.plot and job.name == "tandem(4, 0.9)":
            plot(job, average, cuts, options.plot)


if __name__ == "__main__":
    main()
