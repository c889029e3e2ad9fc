import gymnasium
import pytest

from hcng_sim import load_case, load_plan

ID = "hcng_sim:Redispatch-v0"


@pytest.fixture(scope="session")
def demo(plan_file):
    return load_case("demo"), load_plan(plan_file("demo"))


@pytest.fixture
def make(demo):
    """An environment of `demo`, unless another case and plan are given."""
    return lambda case=demo[0], plan=demo[1], **options: gymnasium.make(ID, case=case, plan=plan, **options)
