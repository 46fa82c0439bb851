from bench.benchmarks.tau2_bench import conversation
from bench.benchmarks.tau2_bench.data import FILES, GUIDELINES, read_text
from bench.benchmarks.tau2_bench.databases import DOMAINS
from bench.benchmarks.tau2_bench.domain import schemas_of
from bench.benchmarks.tau2_bench.scorer import ConversationScorer
from bench.benchmarks.tau2_bench.solvers import ActOut, Replay, ServeCustomer
from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import (
    ChatMessage,
    Json,
    Sample,
)
from bench.core.registry import register
from bench.solvers.simulated_user import USER_PARAMS

SYSTEM_PROMPT = """\
You serve a company's customers, and you follow its policy below to the letter. \
In each turn, either write to the customer or call tools, never both."""

_KNOWN_PARTS = {"DB", "COMMUNICATE", "ACTION", "NL_ASSERTION"}

META = BenchmarkMeta(
    name="tau2_bench",
    pretty_name="τ²-bench",
    description="164 calls from a simulated customer, to be served by tools within a policy.",
    credit="Barres et al. 2025, Sierra; MIT licence",
    tags=[Tags.AGENT, Tags.FUNCTION_CALLING],
    files=FILES,
    subset_list=list(DOMAINS),
    system_prompt=SYSTEM_PROMPT,
    aggregation="mean_and_pass_hat_k",
    extra_params=USER_PARAMS,
)


class Tau2Bench(Dataset):
    def load_subset(self, subset: str) -> list[Sample]:
        if subset not in DOMAINS:
            raise InputError(
                "Say whose tasks these are: subset_list=retail or subset_list=airline."
            )
        for name in (f"{subset}/db.json", GUIDELINES):
            self.context.data.path(self.meta, name)
        system = f"{self.meta.system_prompt}\n\n{read_text(self.context, f'{subset}/policy.md')}"
        opening = [ChatMessage("system", system), ChatMessage("assistant", conversation.GREETING)]
        tools, samples = schemas_of(DOMAINS[subset]), super().load_subset(subset)
        for sample in samples:
            sample.input, sample.tools, sample.metadata["domain"] = opening, tools, subset
        return samples

    def record_to_sample(self, record: Json) -> Sample:
        criteria, scenario = record["evaluation_criteria"] or {}, record["user_scenario"]
        basis = criteria.get("reward_basis") or ["DB", "COMMUNICATE"]
        extras = {*basis, *(["initial_state"] if record.get("initial_state") else [])}
        if unsupported := extras - _KNOWN_PARTS:
            raise InputError(
                f"Task {record['id']} needs {min(unsupported)}, which is not supported. Remove it."
            )
        lists = ("actions", "communicate_info", "nl_assertions")
        metadata = {name: criteria.get(name) or [] for name in lists}
        metadata |= {"reward_basis": basis, "scenario": conversation.scenario_text(scenario)}
        told = scenario["instructions"]
        question = told if isinstance(told, str) else told["reason_for_call"]
        return Sample(question, question=question, metadata=metadata)

    def reference_reply(self, sample: Sample) -> str:
        return " ".join(["That is all done.", *sample.metadata["communicate_info"]])


register(
    Benchmark(
        META,
        dataset=Tau2Bench,
        solver=ServeCustomer,
        scorer=ConversationScorer,
        reference_solver=ActOut,
        replay_solver=Replay,
    )
)
