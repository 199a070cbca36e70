"""Redraw the README's animation, and the picture that opens each environment's page.

Every frame is the environment's own rendering of a built-in policy's decision. The files go to
docs/images.
"""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from PIL import Image
from scipy.spatial import KDTree

import baselines
import sat_env

IMAGES = Path(__file__).parents[1] / "docs" / "images"
MOST_BYTES = 1_000_000
ANIMATION_WIDTH = 848
FRAME_MS = 250
LAP_STEPS = 24


def frames(env: gymnasium.Env[Any, Any], policy: str, sees: str) -> Iterator[Image.Image]:
    """Yield a frame after each step of one episode. `sees` names the policy's input."""
    decide = baselines.policy(policy)
    core: Any = env.unwrapped
    env.reset(seed=0)
    ended = False
    while not ended:
        decision = decide(getattr(core, sees))
        _, _, terminated, truncated, _ = env.step(core.encode(decision))
        ended = terminated or truncated
        yield Image.fromarray(core.render())


def allocating(name: str, policy: str, **keywords: Any) -> Iterator[Image.Image]:
    # Only control="user" keeps a policy's allocation exactly.
    env = gymnasium.make(f"sat_env:{name}", control="user", render_mode="rgb_array", **keywords)
    return frames(env, policy, sees="snapshot")


def hopping(policy: str, **keywords: Any) -> Iterator[Image.Image]:
    env = gymnasium.make("sat_env:BeamHopping-v0", render_mode="rgb_array", **keywords)
    return frames(env, policy, sees="queues")


def circling_crowd(system: sat_env.System) -> list[sat_env.Snapshot]:
    """Return one lap of a crowd that circles the coverage, while the other users stay put.

    The built-in drift follows the beams' numbers, so it would tear a hot region at a row's end.
    """
    random = np.random.default_rng(0)
    crowd_size = system.users // 4
    evenly_spread = sat_env.draw([100.0] * system.beams, seed=0, system=system)
    settled_km = random.permutation(evenly_spread.positions_km)[crowd_size:]
    spread_km = random.normal(scale=1.1 * system.radius_km, size=(crowd_size, 2))
    middle_km = system.beam_centres_km.mean(axis=0)
    half_axes_km = 0.25 * np.ptp(system.beam_centres_km, axis=0)
    lap = []
    for angle in np.linspace(0, 2 * np.pi, LAP_STEPS, endpoint=False):
        crowd_km = middle_km + half_axes_km * (np.cos(angle), np.sin(angle)) + spread_km
        positions_km = np.concatenate([settled_km, crowd_km])
        lap.append(sat_env.Snapshot.from_users(positions_km, system.demand_mbps, system=system))
    return lap


def save_still(name: str, episode: Iterator[Image.Image], step: int = 0) -> None:
    frame = next(itertools.islice(episode, step, None))
    frame.save(IMAGES / name, optimize=True)
    report(IMAGES / name)


def save_animation(name: str, episode: Iterator[Image.Image], steps: range) -> None:
    shown = list(itertools.islice(episode, steps.start, steps.stop))
    size = (ANIMATION_WIDTH, shown[0].height * ANIMATION_WIDTH // shown[0].width)
    shown = [frame.resize(size, Image.Resampling.LANCZOS) for frame in shown]
    first, *rest = in_one_palette(shown)
    first.save(IMAGES / name, save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
    report(IMAGES / name)


def in_one_palette(pictures: list[Image.Image]) -> Iterator[Image.Image]:
    """Give all frames the same colours, so that a GIF stores only the pixels that change."""
    together = Image.fromarray(np.concatenate([np.asarray(picture) for picture in pictures]))
    # Median cut keeps the colours of large areas, and maximum coverage those of the colour bars.
    methods = (Image.Quantize.MEDIANCUT, Image.Quantize.MAXCOVERAGE)
    halves = [together.quantize(127, method).getpalette() for method in methods]
    palette = np.concatenate([np.array(half, np.uint8) for half in halves]).reshape(-1, 3)
    # Pillow's own search for the nearest colour is approximate, and would turn white to grey.
    colours = KDTree(palette)
    for picture in pictures:
        _, nearest = colours.query(np.asarray(picture))
        indexed = Image.fromarray(nearest.astype(np.uint8))
        indexed.putpalette(palette.tobytes())
        yield indexed


def report(path: Path) -> None:
    size = path.stat().st_size
    print(f"{path.name}: {size / 1000:.0f} kB", flush=True)
    if size > MOST_BYTES:
        raise SystemExit(f"{path} is over {MOST_BYTES:,} bytes; give it fewer or smaller frames")


def main() -> None:
    save_still("row.png", allocating("BeamRow-v0", "joint", traffic="hs"))
    save_still("grid.png", allocating("BeamGrid-v0", "joint", traffic="region"))

    drift = sat_env.Dynamics(drift_beams_per_step=0.25)
    episode = allocating("BeamRowDynamic-v0", "joint-sticky", traffic="hs", dynamics=drift)
    save_animation("row-moving.gif", episode, range(LAP_STEPS))

    # The crowd's users really do move that far in a step, so their handovers are real.
    warnings.filterwarnings("ignore", "every snapshot of this replay has equally many users")
    # The second lap is shown, since the first begins with no allocation in force.
    laps = 2 * circling_crowd(sat_env.System.preset("3gpp"))
    episode = allocating("BeamGridDynamic-v0", "joint-sticky", traffic=laps)
    save_animation("animation.gif", episode, range(LAP_STEPS, 2 * LAP_STEPS))

    settings = sat_env.Hopping(flexible_power=True, load=0.9)
    nearly_even = [20.0] * 19  # A hot cell's queue would dwarf the others in the chart.
    episode = hopping("deadline-power", traffic=nearly_even, hopping=settings)
    save_animation("hopping.gif", episode, range(40, 70))


if __name__ == "__main__":
    main()
