import gymnasium
import pytest

import baselines
import sat_env
from baselines import precompile
from sat_env.kernels import cache, jit


def test_after_the_command_other_runs_need_no_new_kernel(capsys, monkeypatch):
    assert precompile.run([]) == 0
    assert str(cache.cache_folder()) in capsys.readouterr().out

    def refuse(kernel, arguments):
        pytest.fail(f"{kernel.__name__} was not compiled for {arguments}")

    monkeypatch.setattr(jit.Kernel, "_add_entry", refuse)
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
            sat_env.score(snapshot, baselines.policy(policy)(snapshot))


def test_the_command_refuses_to_compile_what_it_could_not_keep(capsys, monkeypatch):
    monkeypatch.setattr(cache, "_is_writable", lambda folder: False)
    assert precompile.run([]) != 0
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err
