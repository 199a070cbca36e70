"""Notes, given before a run, on settings that make its results misleading.

These hold for any problem. A problem's record adds its own.
"""

from collections.abc import Iterator, Sequence

from baselines.evaluation.study.study import Study, list_sizes, moving_steps

_ENOUGH_SEEDS = 3


def caveats(study: Study, dependent: Sequence[str] = ()) -> Iterator[str]:
    """Yield the notes. `dependent` holds the labels of traffic whose draws are not independent."""
    yield from study.problem.caveats(study)
    yield from _about_lists(study)
    for label in dependent:
        yield (
            f"The snapshots of {label} resemble their neighbours, as consecutive steps do. They "
            "are not independent draws, so the means get no interval over them. For an interval, "
            "take each snapshot from another episode or day."
        )
    for policy in study.selection.seeds:
        yield from _about_seeds(study, policy)


def _about_lists(study: Study) -> Iterator[str]:
    """Say where a study uses only part of a list of snapshots, or uses them more than once."""
    used = moving_steps(study.problem, study.settings) or study.selection.draws
    for label, size in list_sizes(study.scenario).items():
        if used < size:
            yield f"Only the first {used:,} of the {size:,} snapshots of {label} are used."
        if used > size:
            yield (
                f"Episodes reuse the users of {label} with new arrivals, so the intervals hold for "
                "those users alone."
            )


def _about_seeds(study: Study, policy: str) -> Iterator[str]:
    """Say what a pattern matched, and where its interval may mislead."""
    labels = study.selection.seeds[policy]
    if len(labels) == 1:
        yield f"{policy} has one seed, {labels[0]}, so its interval is over the draws alone."
        return
    yield f"{policy} has {len(labels)} seeds: {', '.join(labels)}."
    if len(labels) < _ENOUGH_SEEDS:
        yield f"So few seeds give a very wide interval; train at least {_ENOUGH_SEEDS}."
    members = study.selection.members(policy)
    curves = [study.curves[name] for name in members if name in study.curves]
    lengths = {curve.columns["timesteps"][-1] for curve in curves}
    if len(lengths) > 1:
        yield (
            f"The seeds of {policy} were trained for {min(lengths):,.0f} to {max(lengths):,.0f} "
            "timesteps; check that they have all finished."
        )
