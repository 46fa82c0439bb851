import hashlib
import json
import logging
import math
from functools import partial
from pathlib import Path

from bench.benchmarks.tau2_bench import conversation, reward
from bench.benchmarks.tau2_bench.airline import Airline
from bench.benchmarks.tau2_bench.data import FILES, GUIDELINES
from bench.benchmarks.tau2_bench.domain import Domain, schemas_of, tools_of
from bench.benchmarks.tau2_bench.retail import Retail
from bench.core.errors import AttemptError, DatasetUnavailable, InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, Outcome, Sample, Score, TaskState
from bench.core.registry import register_benchmark
from bench.core.results import Report
from bench.datasets.documents import read_document
from bench.datasets.files import open_text
from bench.scorers.judge import is_named
from bench.solvers.adapter import AgentAdapter
from bench.solvers.session import AgentSession, Limits, play
from bench.solvers.simulated_user import USER_PARAMS, SimulatedUser

log = logging.getLogger(__name__)

SYSTEM_PROMPT = """\
You serve a company's customers, and you follow its policy below to the letter. \
In each turn, either write to the customer or call tools, never both."""

_DOMAINS: dict[str, type[Domain]] = {"retail": Retail, "airline": Airline}
_KNOWN_PARTS = {"DB", "COMMUNICATE", "ACTION", "NL_ASSERTION"}
_UNJUDGED = "nl_unjudged"
_NO_JUDGE = (
    "No judge checks the natural-language assertions, so those tasks only need their facts to be "
    "said, as in tau2-bench 0.2. For today's scoring, add --judge-model-args."
)


@register_benchmark(
    BenchmarkMeta(
        name="tau2_bench",
        pretty_name="τ²-bench",
        description="164 calls from a simulated customer, to be served by tools within a policy.",
        credit="Barres et al. 2025, Sierra; MIT licence",
        tags=[Tags.AGENT, Tags.FUNCTION_CALLING],
        files=FILES,
        subset_list=list(_DOMAINS),
        system_prompt=SYSTEM_PROMPT,
        aggregation="mean_and_pass_hat_k",
        extra_params=USER_PARAMS,
    )
)
class Tau2Bench(AgentAdapter):
    def load_subset(self, subset: str) -> list[Sample]:
        if subset not in _DOMAINS:
            raise InputError(
                "Say whose tasks these are: subset_list=retail or subset_list=airline."
            )
        for name in (f"{subset}/db.json", GUIDELINES):
            self.services.data.path(self.meta, name)
        system = f"{self.meta.system_prompt}\n\n{self._text(f'{subset}/policy.md')}"
        opening = [ChatMessage("system", system), ChatMessage("assistant", conversation.GREETING)]
        tools, samples = schemas_of(_DOMAINS[subset]), super().load_subset(subset)
        for sample in samples:
            sample.input, sample.tools, sample.metadata["domain"] = opening, tools, subset
        return samples

    def record_to_sample(self, record: Json) -> Sample:
        criteria, scenario = record["evaluation_criteria"] or {}, record["user_scenario"]
        basis = criteria.get("reward_basis") or ["DB", "COMMUNICATE"]
        extras = {*basis, *(["initial_state"] if record.get("initial_state") else [])}
        for name in extras - _KNOWN_PARTS:
            raise InputError(
                f"Task {record['id']} needs {name}, which is not supported. Remove it."
            )
        lists = ("actions", "communicate_info", "nl_assertions")
        metadata = {name: criteria.get(name) or [] for name in lists}
        metadata |= {"reward_basis": basis, "scenario": conversation.scenario_text(scenario)}
        told = scenario["instructions"]
        question = told if isinstance(told, str) else told["reason_for_call"]
        return Sample(question, question=question, metadata=metadata)

    def _text(self, name: str) -> str:
        with open_text(self.services.data.path(self.meta, name)) as file:
            return file.read()

    def reference_reply(self, sample: Sample) -> str:
        return " ".join(["That is all done.", *sample.metadata["communicate_info"]])

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        config, domains = self.task_config, {sample.metadata["domain"] for sample in samples}
        try:
            self._databases = {domain: self._database(domain) for domain in domains}
        except DatasetUnavailable as error:
            if not config.rerun_review:
                raise
            log.warning("Each attempt keeps its stored database check. %s", error)
            self._databases = {}
        if any(map(_has_assertions, samples)) and self._is_judged:
            self.judge.start()
        elif any(map(_has_assertions, samples)):
            log.warning(_NO_JUDGE)
        self._user = None
        if config.rerun_review or config.eval_type in ("reference", "replay"):
            return
        if self.meta.extra_params["user_model"]:
            self._guidelines = self._text(GUIDELINES)
            self._user = SimulatedUser(self.meta.extra_params, config, self.services.model)
        elif config.eval_type != "mock_llm":
            raise InputError(
                "tau2_bench needs a model to play the customer. Add --dataset-args "
                "tau2_bench.extra_params.user_model=NAME, with api_base and api_key beside it "
                "if it is on another server."
            )

    def _database(self, domain: str) -> Json:
        path = self.services.data.path(self.meta, f"{domain}/db.json")
        database = read_document(path)
        for table in _DOMAINS[domain].not_found:
            if not (isinstance(database, dict) and isinstance(database.get(table), dict)):
                raise InputError(
                    f"{path} has no table of {table}. Put tau2-bench's own file there."
                )
        return dict(database)

    def _fresh(self, sample: Sample) -> Domain:
        name = sample.metadata["domain"]
        return _DOMAINS[name](self._databases[name])

    def default_limits(self, sample: Sample) -> Limits:
        # Upstream allows 200 hops, of which the agent makes every other, and cuts no result short.
        cut = self.task_config.generation_config.given().get("max_tool_output")
        return Limits(max_steps=100, timeout=math.inf, max_errors=10, max_tool_output=cut)

    def run_inference(self, model: AttemptModel, sample: Sample, output_dir: Path) -> TaskState:
        session = self.session(model, sample)
        session.add_tools(*tools_of(self._fresh(sample)))
        state = play(session, partial(self._converse, session, model, sample))
        state.metadata["database"] = self._check_database(state)  # For grading without the dataset.
        return state

    def _converse(self, session: AgentSession, model: AttemptModel, sample: Sample) -> str:
        if model.backend.has_saved_replies:
            return conversation.replay(model.generate(sample.input).completion, session)
        user = conversation.one_question(sample.question)
        if self._user:
            brief = f"{self._guidelines}\n\n# Your scenario\n\n{sample.metadata['scenario']}"
            user = partial(self._user.reply, brief, attempt=model)
        act_out = partial(conversation.act_out, sample.metadata["actions"])
        agent = act_out if self.is_reference else self.take_turn
        return conversation.converse(session, user, agent)

    def _check_database(self, state: TaskState) -> Json:
        sample = state.sample
        wanted = map(reward.as_call, sample.metadata["actions"])
        actual = reward.changes_after(reward.calls_made(state.messages), self._fresh(sample))
        expected = reward.changes_after(wanted, self._fresh(sample))
        digest = hashlib.sha256(json.dumps(actual, sort_keys=True).encode()).hexdigest()
        return {"faults": reward.differences(actual, expected), "digest": digest[:16]}

    @property
    def uses_judge(self) -> bool:
        return False  # Not for the whole verdict: only the assertions go to it.

    @property
    def _is_judged(self) -> bool:
        strategy = self.task_config.judge_strategy
        return is_named(self.task_config) if strategy == "auto" else strategy != "rule"

    def grading_threads(self) -> int:
        return self.task_config.judge_worker_num if self._is_judged else 1

    def grading_settings(self) -> Json:
        judge = self.judge.settings() if self._is_judged else None
        return {**super().grading_settings(), "judge": judge}

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        stored = task_state.metadata["database"]
        database = self._check_database(task_state) if self._databases else stored
        exchanges: list[Json] = []
        try:
            parts = self._parts(task_state, database["faults"], exchanges)
        except AttemptError as error:
            return Score(
                outcome=Outcome.ERROR, explanation=str(error), metadata={"judge": exchanges}
            )
        faults = [f"{part.name}: {fault}" for part in parts for fault in part.faults]
        if task_state.output.stop_reason != conversation.USER_STOP:
            faults.insert(0, "The customer did not end the conversation")
        return Score(
            {"reward": not faults, **{part.name: not part.faults for part in parts}},
            metadata={"judge": exchanges} if exchanges else {},
            explanation="; ".join(faults),
            outcome=Outcome.WRONG if faults else Outcome.CORRECT,
            vote=database["digest"],
        )

    def _parts(
        self, state: TaskState, db_faults: list[str], exchanges: list[Json]
    ) -> list[reward.Part]:
        task, transcript, parts = state.sample.metadata, state.messages, []
        if "DB" in task["reward_basis"]:
            parts.append(reward.Part("db", db_faults))
        if "ACTION" in task["reward_basis"]:
            parts.append(reward.actions_taken(list(reward.calls_made(transcript)), task["actions"]))
        if "COMMUNICATE" in task["reward_basis"]:
            parts.append(reward.communicated(transcript, task["communicate_info"], "communicate"))
        if _has_assertions(state.sample) and not self._is_judged:
            parts.append(reward.communicated(transcript, task["communicate_info"], _UNJUDGED))
        elif _has_assertions(state.sample):
            about = state.sample_id or ""
            parts.append(
                reward.judged(transcript, task["nl_assertions"], self.judge, about, exchanges)
            )
        return parts

    def _on_generate_report_end(self, report: Report, output_dir: Path) -> None:
        if _UNJUDGED in report.overall.metrics:
            report.notes.append(_NO_JUDGE)


def _has_assertions(sample: Sample) -> bool:
    task = sample.metadata
    return "NL_ASSERTION" in task["reward_basis"] and bool(task["nl_assertions"])
