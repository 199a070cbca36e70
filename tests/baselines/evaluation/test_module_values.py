"""A function does in a worker what it does here, whatever was set in the user's modules."""

import copy
import functools
import importlib
import sys
from types import SimpleNamespace

import pytest

import baselines
import sat_env
from sat_env.model.user_code.functions import from_callable
from sat_env.model.user_code.user_function import UserFunction

SETTINGS = """
    import logging, threading
    COUNT, USERS, BONUS = 4, 5, 0.0
    TABLE = [4]
    LOG = logging.getLogger("trial")
    SHARED = {"lock": threading.Lock(), "count": 4}
    class Limits:
        count = 4
        class Inner:
            count = 4
        @staticmethod
        def rule(): return 4
    FOUR, TWO = object(), object()
    ACTIVE = FOUR
    STARTED = time.time()
"""
RULES = """
    import functools, numba, sqlite3, threading
    import trial_settings as settings
    from trial_settings import TABLE
    OWN, FACTOR = 4, 4
    LOCK, JOURNAL = threading.Lock(), open(os.devnull, "w")
    UNSET = object()
    connection = None

    def plan(count): return sat_env.Allocation([count, 4, 4, 4, 4, 4])
    def passed_on(function):
        @functools.wraps(function)
        def wrapper(s): return function(s)
        return wrapper
    @numba.njit
    def factor(): return FACTOR

    def own(s, unused=UNSET): return plan(OWN if unused is UNSET else 0)
    def other(s): return plan(settings.COUNT)
    def by_text(s): return plan(getattr(settings, "COU" + "NT"))
    def of_class(s): return plan(settings.Limits.count)
    def nested(s): return plan(settings.Limits.Inner.count)
    def replaced(s): return plan(settings.Limits.rule())
    def by_identity(s): return plan(2 if settings.ACTIVE is settings.TWO else 4)
    def by_attribute(s): return plan(getattr(plan, "count", 4))
    def jitted(s): return plan(factor())
    @passed_on
    def default(s, table=TABLE): return plan(table[0])
    def lazy(s):
        from trial_settings import COUNT
        return plan(COUNT)
    def locked(s):
        with LOCK, settings.SHARED["lock"]:
            print(OWN, file=JOURNAL)
            settings.LOG.debug("deciding")
            return plan(OWN)
    def on_demand(s):
        global connection
        connection = connection or sqlite3.connect(":memory:")
        return plan(connection.execute("select ?", [OWN]).fetchone()[0])
    class Rule:
        def __call__(self, s): return plan(OWN)

    def ships(random, system):
        places = random.uniform([0, -30], [500, 30], (settings.USERS, 2))
        return sat_env.Snapshot.from_users(places, 200, system)
    def bonus(snapshot, allocation, outcome): return settings.BONUS + allocation.carriers[0]
"""


@pytest.fixture
def lab(write_policy, monkeypatch):
    write_policy("trial_settings.py", SETTINGS)
    monkeypatch.syspath_prepend(write_policy("trial_rules.py", RULES).parent)
    rules = importlib.import_module("trial_rules")
    yield SimpleNamespace(rules=rules, settings=rules.settings)
    rules.JOURNAL.close()
    if rules.connection:
        rules.connection.close()
    del sys.modules["trial_rules"], sys.modules["trial_settings"]


class Holder:
    def __init__(self, function):
        self.function = function

    def __call__(self, snapshot):
        return self.function(snapshot)


@pytest.mark.slow
def test_workers_use_the_values_that_were_set_at_run_time(lab, capfd):
    rules = lab.rules
    settings = lab.settings
    rules.OWN = rules.FACTOR = settings.COUNT = settings.Limits.count = 2
    settings.TABLE[0] = 2
    settings.Limits.Inner.count = rules.plan.count = 2
    settings.Limits.rule = staticmethod(lambda: 2)
    settings.ACTIVE = settings.TWO
    settings.USERS = 30
    settings.BONUS = 100.0
    rules.on_demand(None)
    names = ["own", "other", "by_text", "of_class", "jitted", "default", "lazy", "locked"]
    names += ["on_demand", "nested", "replaced", "by_identity", "by_attribute"]
    policies = {name: functools.partial(getattr(rules, name)) for name in names}
    policies |= {
        "direct": rules.other,
        "direct_with_lock": rules.locked,
        "lambda": lambda snapshot: rules.own(snapshot),
        "object": rules.Rule(),
        "held": Holder(rules.own),
    }
    options = {"reward": functools.partial(rules.bonus), "draws": 1, "jobs": 1}
    frame = baselines.compare(policies, {"ships": functools.partial(rules.ships)}, **options)
    assert dict(zip(frame.policy, frame.reward, strict=True)) == dict.fromkeys(policies, 102)
    nqu = sat_env.score(sat_env.draw(rules.ships, 10**9), rules.plan(2)).nqu
    assert frame.nqu.tolist() == pytest.approx([nqu] * len(policies))
    notes = capfd.readouterr().err
    assert "trial_rules.connection, trial_settings.SHARED cannot be sent" in notes


@pytest.mark.slow
def test_a_value_that_cannot_be_sent_is_refused_by_name(lab):
    lab.settings.SHARED["count"] = 2
    with pytest.raises(ValueError, match=r"trial_settings\.SHARED has changed.*FILE\.py:FUNCTION"):
        baselines.compare(lab.rules.other, "hs", draws=1, jobs=1)


@pytest.mark.parametrize("name", ["other", "lazy", "by_text"])
def test_a_fingerprint_follows_the_values_in_the_users_modules(lab, name):
    policy = functools.partial(getattr(lab.rules, name))
    before = from_callable(policy).fingerprint
    lab.settings.COUNT = 1
    assert from_callable(policy).fingerprint != before
    lab.settings.COUNT = 4
    assert from_callable(policy).fingerprint == before


def test_a_copy_of_a_function_leaves_the_users_module_alone(lab):
    lab.settings.BONUS = 1.0
    reward = copy.deepcopy(UserFunction("reward", lab.rules.bonus))
    lab.settings.BONUS = 2.0
    assert reward(None, lab.rules.plan(0), None) == 2
    assert lab.settings.BONUS == 2


def test_a_variable_that_no_function_names_is_not_in_the_fingerprint(lab):
    settings = lab.settings

    def policy(snapshot):
        return settings.COUNT

    before = from_callable(policy).fingerprint
    settings.STARTED += 1
    assert from_callable(policy).fingerprint == before


def test_a_relative_import_within_a_function_is_followed(write_policy, monkeypatch, own_imports):
    write_policy("trial_pack/__init__.py", "")
    write_policy("trial_pack/limits.py", "COUNT = 4")
    rules = write_policy("trial_pack/rules.py", "def f(s):\n    from .limits import COUNT")
    monkeypatch.syspath_prepend(rules.parents[1])
    policy = importlib.import_module("trial_pack.rules").f
    limits = importlib.import_module("trial_pack.limits")
    before = from_callable(policy).fingerprint
    limits.COUNT = 2
    assert from_callable(policy).fingerprint != before


SOLVER = """
    import cvxpy
    WANTED, COUNT = cvxpy.Parameter(), cvxpy.Variable()
    PROBLEM = cvxpy.Problem(cvxpy.Minimize(cvxpy.square(COUNT - WANTED)))
    def f(s):
        WANTED.value = 2
        PROBLEM.solve()
        return sat_env.Allocation([round(float(COUNT.value))] * 6)
"""


@pytest.mark.slow
@pytest.mark.parametrize("tried_first", [False, True])
def test_objects_that_belong_together_stay_so(write_policy, monkeypatch, own_imports, tried_first):
    monkeypatch.syspath_prepend(write_policy("trial_solver.py", SOLVER).parent)
    solver = importlib.import_module("trial_solver")
    solver.WANTED.value = 4
    if tried_first:
        solver.f(None)
    frame = baselines.compare(functools.partial(solver.f), "hs", draws=1, jobs=1)
    expected = sat_env.score(sat_env.draw("hs", 10**9), sat_env.Allocation([2] * 6))
    assert frame.nqu[0] == pytest.approx(expected.nqu)
