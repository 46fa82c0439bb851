import pickle
from copy import copy
from dataclasses import asdict

from bench import ChatMessage, ModelOutput, Sample, TaskState
from bench.core.records import Step


def test_steps_and_artifacts_are_copied_but_are_no_fields():
    message = ChatMessage("assistant", "Hi")
    message.step = Step(seconds=2)
    state = TaskState("m", Sample(""), [message], ModelOutput("Hi"))
    state.artifacts["patch"] = b"+"
    assert ChatMessage(**asdict(message)) == message
    assert TaskState(**vars(state)) == state
    for same in (copy(state), pickle.loads(pickle.dumps(state))):
        assert (same.artifacts, same.messages[0].step.seconds) == ({"patch": b"+"}, 2)
