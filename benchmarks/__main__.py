"""``python -m benchmarks [NAME ...]``, from the root of a checkout, on an idle machine."""

import importlib
import sys

from .measuring import MISSED

NAMES = (
    "double_well",
    "orders",
    "heom",
    "friction",
    "friction_accuracy",
    "phase_space",
    "steady_phase_space",
    "long_times",
    "later_times",
    "langevin",
    "tasks",
    "driven",
    "escape",
    "surfaces",
    "spins",
    "boundaries",
    "first_run",
    "waiting",
    "forecasts",
    "time_limits",
    "choice",
    "solved_share",
    "dimensions",
    "crossover",
    "scaling",
    "scaling_friction",
    "accuracy",
    "fit_beams",
    "fit_split_step",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {unknown.pop()}; use any of {', '.join(NAMES)}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n# {name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()
    sys.exit(f"\nMissed: {'; '.join(MISSED)}" if MISSED else 0)
