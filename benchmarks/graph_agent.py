"""Measure `gnn-joint`: the share of `joint`'s gain over `uniform` that it reaches, and its time.

Run as `python -m benchmarks.graph_agent`. The draws are the first of
`python -m baselines.evaluate`. The real maps are not part of sat-env, so each is measured only if
you give its file.
"""

import argparse
import dataclasses
import math
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import agents
import baselines
from baselines.policies.reference import Policy
from benchmarks.layouts import draws_of, nqus, print_row
from sat_env import Snapshot, System, Terminals, read_terminals
from sat_env.files.terminals.beams import read_layout
from sat_env.files.terminals.placement import Placement
from sat_env.files.terminals.table import FileOptions
from sat_env.model.traffic.sources import PROFILES, Traffic

RIVALS = ("uniform", "bw-map", "joint")
BOSTON_TO_WASHINGTON = 42.36, -71.06, 38.91, -77.04
PORTO_ALEGRE_TO_RIO = -30.03, -51.23, -22.91, -43.17
_TURNS = 5
_TIMED_DRAWS = 6


class Case(NamedTuple):
    """One row of the table."""

    system_label: str
    traffic_label: str
    traffic: Traffic
    system: System


def presets() -> Iterator[Case]:
    systems = {"The paper's row": System(), "A row of 14": System(beams=14)}
    systems |= {f"`{name}`": System.preset(name) for name in ("grid", "3gpp")}
    for label, system in systems.items():
        for profile in PROFILES:
            yield Case(label, f"`{profile}`", profile, system)


def unusual_systems() -> Iterator[Case]:
    unusual: list[tuple[str, dict[str, Any]]] = [
        ("3gpp", {"rate_model": "dvb-s2x"}),
        ("3gpp", {"carriers_per_colour": 1}),
        ("3gpp", {"carriers_per_colour": 32}),
        ("3gpp", {"users": 128, "demand_mbps": 200}),
        ("3gpp", {"terminal_gt_db_k": 1, "demand_mbps": 5}),
        ("3gpp", {"terminal_gt_db_k": 1, "demand_mbps": 5, "rate_model": "dvb-s2x"}),
        ("3gpp", {"beams": 16, "demand_mbps": 300}),
        ("paper", {"users": 12, "demand_mbps": 300}),
        ("paper", {"interference": True, "antenna": "aperture"}),
    ]
    for preset, changes in unusual:
        label = ", ".join(f"`{name}={value}`" for name, value in changes.items())
        yield Case(f"`{preset}`, {label}", "`mixed`", "mixed", System.preset(preset, **changes))


def maps(flags: argparse.Namespace) -> Iterator[Case]:
    if flags.usa:
        for label, cities in _placed(flags.usa, "USA", BOSTON_TO_WASHINGTON, -100, weight="pop"):
            yield Case(label, "By population", cities, cities.system)
    if flags.brazil:
        for label, towns in _placed(flags.brazil, "Brazil", PORTO_ALEGRE_TO_RIO, -61):
            sample = dataclasses.replace(towns, weight=np.ones(len(towns.positions_km)))
            yield Case(label, "A sample of towns", sample, towns.system)
            yield Case(label, "Every town", towns, towns.system)
    if flags.europe:
        placement = Placement(satellite=13, layout=flags.europe, colour="Frequency")
        options = FileOptions(sheet="Ka band")
        system, _ = read_layout(flags.europe, System.preset("3gpp"), placement, options)
        yield Case(f"Europe, {system.beams} irregular beams", "`mixed`", "mixed", system)


def _placed(
    path: str, country: str, row: tuple[float, ...], satellite: float, weight: str | None = None
) -> Iterator[tuple[str, Terminals]]:
    yield f"{country}, a row of 6", read_terminals(path, row=row, weight=weight)
    for beams in (30, 64, 600):
        places = read_terminals(path, satellite=satellite, beams=beams, weight=weight)
        yield f"{country}, {places.system.beams} beams", places


def quality_cells(agent: Policy, traffic: Traffic, system: System, beams_in_all: int) -> list[str]:
    """Return the draws, each policy's mean NQU, and the share with its standard error."""
    fixed = isinstance(traffic, Terminals) and traffic.weight is None
    draws = 1 if fixed else max(math.ceil(beams_in_all / system.beams), 3)
    snapshots = draws_of(traffic, system, draws)
    policies = [*map(baselines.policy, RIVALS), agent]
    nqu = np.array([nqus(policy, snapshots) for policy in policies])
    uniform, _, joint, ours = nqu
    gain = (uniform - joint).mean()
    share = (uniform - ours).mean() / gain
    residuals = (uniform - ours - share * (uniform - joint)) / gain
    error = "" if fixed else f" ± {residuals.std(ddof=1) / draws**0.5:.3f}"
    return [str(draws), *(f"{mean:.4f}" for mean in nqu.mean(axis=1)), f"{share:.3f}{error}"]


def mean_ms(*tasks: tuple[Policy, list[Snapshot]]) -> np.ndarray:
    """Return each policy's processor time for a decision, in a run of several. They take turns."""
    seconds = np.zeros((len(tasks), _TURNS + 1))
    for turn in range(seconds.shape[1]):
        for i, (policy, snapshots) in enumerate(tasks):
            started = time.process_time()
            for snapshot in snapshots:
                policy(snapshot)
            seconds[i, turn] = (time.process_time() - started) / len(snapshots)
    return 1e3 * seconds[:, 1:].mean(axis=1)  # The first turn compiles, and builds tables.


def print_times(agent: Policy) -> None:
    for preset in ("3gpp", "grid"):
        small = draws_of("mixed", System.preset(preset), _TIMED_DRAWS)
        large = draws_of("mixed", System.preset(preset, beams=640), _TIMED_DRAWS)
        joint, ours, larger = mean_ms(
            (baselines.policy("joint"), small), (agent, small), (agent, large)
        )
        print(
            f"{preset}: {ours:.1f} ms, {ours / joint:.3f} of joint's {joint:.0f} ms; "
            f"on 640 beams {larger:.1f} ms, {larger / ours:.1f} times as long"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--agent", default="gnn-joint", help="or the folder of another graph network")
    add("--usa", metavar="FILE", help="2014_us_cities.csv, of plotly/datasets")
    add("--brazil", metavar="FILE", help="municipios.csv, of kelvins/municipios-brasileiros")
    add("--europe", metavar="FILE", help="examples/beams.xlsx, of 9c9a/mfs3")
    add("--beams", type=int, default=1280, help="in all the draws of a case (default 1280)")
    add("--only", choices=["quality", "time"])
    flags = parser.parse_args()
    agent = agents.load(flags.agent)
    warnings.filterwarnings("ignore", category=UserWarning)  # Places outside the beams.
    if flags.only != "time":
        print_row("System", "Traffic", "Draws", *(f"`{name}`" for name in RIVALS), "Agent", "Share")
        print("|---|---|" + "--:|" * (len(RIVALS) + 3))
        for case in (*presets(), *maps(flags), *unusual_systems()):
            cells = quality_cells(agent, case.traffic, case.system, flags.beams)
            print_row(case.system_label, case.traffic_label, *cells)
        print()
    if flags.only != "quality":
        print_times(agent)


if __name__ == "__main__":
    main()
