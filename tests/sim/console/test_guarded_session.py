"""The guard after the operator's overrides."""

import pytest

from hcng_sim import Guard, Recording, load_case, replay, run

SUPPLY = "source/supply/pressure_bar"


@pytest.mark.slow
def test_a_guarded_session_with_a_rewind_is_the_run_that_had_no_rewind(console, sagging, folder):
    case = load_case(sagging)
    instructor, trainee = console(case=case, guard=Guard())
    instructor.do("step", steps=2)
    trainee.do("override", name=SUPPLY, value=25)
    assert instructor.do("step", steps=10)["overrides"][0]["reason"] == "guard"
    instructor.do("save", name="low")
    trainee.do("override", name=SUPPLY, value=60)
    instructor.do("step", steps=5)
    instructor.do("rewind", name="low")
    instructor.do("step", steps=12)
    summary = instructor.until(lambda state: state["status"] == "finished")["result"]["summary"]

    straight = run(case, controller=lambda seen: {SUPPLY: 25} if seen.step > 2 else None, guard=True, keep_frames=True)
    assert summary["guard"] == straight["guard"]
    assert Recording.open(folder).to_dataframe().equals(straight.to_dataframe())
    assert Recording.open(folder).to_dataframe("guard").equals(straight.to_dataframe("guard"))
    assert replay(folder)["identical"]
