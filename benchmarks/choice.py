"""The automatic choice: its honesty on seeded problems."""

from tests.physics.friction_family import trial

from .measuring import show


def main() -> None:
    trials = []
    for seed in range(40):
        trials.append(each := trial(seed))
        name = f"{seed}: {each.chosen}, reporting {each.reported:.1e}, from {each.witness}"
        show(f"{name} ± {each.witness_error:.0e}", each.distance)
    show("within twice the reported error, of 40", sum(t.is_honest for t in trials), low=38)
    strictly = sum(each.distance <= 2 * each.reported for each in trials)
    show("  without the allowance of up to 5e-4 for the other's error", strictly)
    show("  within it, or warned", sum(t.is_honest or t.has_warned for t in trials), low=40)
