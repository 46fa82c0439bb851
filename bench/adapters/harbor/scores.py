"""Turns what a task's tests found into a review."""

from bench.adapters.harbor import findings, rewards
from bench.adapters.harbor.task import Step, TaskFolder
from bench.adapters.harbor.verifier import Verification
from bench.core.context import Context
from bench.core.records import Outcome, Score, TaskState
from bench.scorers.text import said_in

TOO_LARGE = "artifacts_too_large"
"""A key of a reply's metadata."""

_EXAMPLES = {"memory": "SIZE", "processes": "N"}


def logs_of(step: Step, found: Verification) -> dict[str, bytes]:
    return {step.part + path.lstrip("/"): content for path, content in found.logs.items()}


def score_of(
    task: TaskFolder,
    found: list[Verification],
    cut_short: str,
    state: TaskState,
    context: Context,
    option: str,
) -> Score:
    """`found` has each step that was tested, and `cut_short` says why there are no more."""
    steps = list(zip(task.steps, found, strict=False))
    whole = _of_steps(task, steps) if task.settings.steps else found[0]
    score = of_one(whole, state, context, option)
    if cut_short:
        score.outcome = Outcome.WRONG if whole.has_passed else score.outcome
        score.explanation = f"{cut_short} {score.explanation}"
    if task.settings.steps:
        score.metadata["steps"] = {step.name: one.rewards for step, one in steps}
    for step, one in steps:
        score.artifacts.update(logs_of(step, one))
    return score


def of_one(found: Verification, state: TaskState, context: Context, option: str) -> Score:
    """`option` is how the user begins to write one of the benchmark's."""
    outcome = Outcome.CORRECT if found.has_passed else Outcome.WRONG
    sentences = [f"The tests gave a reward of {found.rewards['reward']:g}."]
    if found.timed_out and not found.has_passed:
        outcome, sentences = Outcome.TIMEOUT, ["The tests ran out of time."]
    if found.in_agents_container:
        sentences.append("They ran in the agent's container, within reach of its processes.")
    if not found.has_passed:
        sentences += [
            f"The container met its limit on {key}, which {option}sandbox_config.{key}="
            f"{_EXAMPLES[key]} raises."
            for key in found.limits_met
        ]
        sentences += (f"The service {name} had failed." for name in found.failed_services)
        if too_large := state.metadata.get(TOO_LARGE):
            sentences.append(f"{too_large[0]} was too large to collect.")
    if outcome is Outcome.WRONG:
        sentences.append(findings.cause(found.tests, found.output))
    where = "agents_container" if found.in_agents_container else found.in_copy and "copy"
    return Score(
        dict(found.rewards),
        extracted_prediction=said_in(state.output.completion, context).strip(),
        metadata={"output": found.output, **({"tests_ran": where} if where else {})},
        explanation=" ".join(filter(None, sentences)),
        outcome=outcome,
        vote=state.sample_id,  # No two containers can be told to hold the same answer.
        tests=found.tests,
    )


def _of_steps(task: TaskFolder, steps: list[tuple[Step, Verification]]) -> Verification:
    each = [found for _, found in steps]
    is_mean = task.settings.multi_step_reward_strategy == "mean"
    counted = steps if is_mean else steps[-1:]
    # The output that ends the review is that of a step which failed, if one did.
    in_order = sorted(counted, key=lambda pair: not pair[1].has_passed)
    return Verification(
        rewards.mean_of([found.rewards for _, found in counted]),
        "\n".join(f"[step {s.name}]\n{found.output}" for s, found in in_order if found.output),
        any(found.timed_out for _, found in counted),
        [{**t, "name": f"{s.name}: {t['name']}"} for s, found in counted for t in found.tests],
        sorted({key for found in each for key in found.limits_met}),
        any(found.in_agents_container for found in each),
        any(found.in_copy for found in each),
        each[-1].failed_services,
    )
