"""Maps of what the policies do on a layout."""

from collections.abc import Iterator

from baselines.evaluation.report.figures.scenes import first_moment, first_seed, users_of_first_draw
from baselines.evaluation.report.figures.style import Picture, file_part
from baselines.evaluation.study.results import Results
from sat_env import Terminals
from sat_env.seam.viewer import BeamQuantities, LayoutMap, top_of_load_gbps

# Each takes about a second to draw and a third of a megabyte of the report.
_MOST_MAPS = 12


def layout_maps(results: Results) -> Iterator[Picture]:
    """Yield a map of the first draw, for each traffic and policy."""
    system = results.scenario.system
    labels = list(results.scenario.traffic)
    objective = results.scorecard.objective
    for traffic, source in results.scenario.traffic.items():
        for policy in _chosen(results, traffic, max(_MOST_MAPS // len(labels), 1)):
            snapshot = users_of_first_draw(results, traffic, policy)
            first = results.details(traffic, policy)[0]
            beams = BeamQuantities._make(first[f"beam_{name}"] for name in BeamQuantities._fields)
            layout_map = LayoutMap(system, top_of_load_gbps(snapshot))
            name = first_seed(results, policy)
            caption = (
                f"What {name} does in {first_moment(results)} of {traffic}. Users have the "
                "colour of their serving beam. A beam's load is what the users that it serves "
                "request, and its SINR is their mean in decibels; a grey beam serves nobody."
            )
            if isinstance(source, Terminals) and source.weight is not None:
                layout_map.show_places(source.positions_km)
                caption += " Grey dots are the places that users are drawn from."
            title = f"{name} on {traffic}: {len(snapshot.cell):,} users"
            if results.settings.steps is None:  # An episode's record is the mean of its steps.
                value = results.columns(traffic, policy)[objective.name][0]
                title += f", {objective.heading} {value:.4f} in this draw"
            layout_map.show(title, snapshot, first["serving_beam"].astype(int), beams)
            policy_part = file_part(policy, results.selection.policies)
            file_name = f"coverage-{file_part(traffic, labels)}_{policy_part}"
            yield Picture(file_name, caption, layout_map.figure)


def _chosen(results: Results, traffic: str, most: int) -> list[str]:
    """Return the policies to map. If there are too many, the user's own and the best are kept."""
    policies = results.finished(traffic)
    objective = results.scorecard.objective

    def rank(name: str) -> tuple[bool, float]:
        mean = results.columns(traffic, name)[objective.name].mean()
        is_built_in = results.references.get(name) is not None
        return is_built_in, mean if objective.lower_is_better else -mean

    kept = sorted(policies, key=rank)[:most]
    return [name for name in policies if name in kept]
