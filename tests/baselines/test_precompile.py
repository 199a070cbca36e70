import subprocess
import sys

import gymnasium
import pytest
from numba.core import event

import baselines
import sat_env
from baselines import precompile
from sat_env.kernels import cache


class RefuseToCompile(event.Listener):
    def on_start(self, compilation):
        sys.exit(
            f"{compilation.data['dispatcher']} was not compiled for {compilation.data['args']}"
        )

    def on_end(self, compilation):
        pass


def compile_and_then_run_without_new_kernels():
    assert precompile.run([]) == 0
    event.register("numba:compile", RefuseToCompile())
    row = sat_env.System(beams=4, rate_model="dvb-s2x", interference=True)
    for name, control, system in [
        ("BeamRow", "user", row),
        ("BeamGridDynamic", "user", sat_env.System.preset("grid", beams=6)),
        ("BeamGrid", "user", sat_env.System(beams=4, interference=True, antenna="aperture")),
        ("BeamHopping", "weights", row),
    ]:
        envs = gymnasium.make_vec(f"sat_env:{name}-v0", 2, system=system, control=control)
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())
        snapshot = sat_env.draw("ht", 0, system)
        for policy in ("bw-pow", "best-bw-map", "joint"):
            sat_env.score(snapshot, baselines.policy(policy)(snapshot), "sinr")


@pytest.mark.slow
def test_after_the_command_other_runs_need_no_new_kernel():
    # In this process, earlier tests may have loaded the very kernels that the command leaves out.
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert str(cache.cache_folder()) in done.stdout


def test_the_command_refuses_to_compile_what_it_could_not_keep(capsys, monkeypatch):
    monkeypatch.setattr(precompile.commands, "cache_folder", lambda: None)
    assert precompile.run([]) != 0
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err


if __name__ == "__main__":
    compile_and_then_run_without_new_kernels()
