from grid_operator.records.journal import Decision, Skipped
from grid_operator.run_state import RunState


def test_a_decision_is_not_applied_after_steps_were_skipped():
    state = RunState()
    state.enter(Decision(3, [], [{"apply": 1}], 0.0, [], False, 0, 0.0, 0.0, 0.0))
    assert state.next_step == 4
    state.enter(Skipped(9))
    assert (state.decision, state.next_step) == (None, 9)
