"""Other projects' clients, unchanged, against the service."""

import json
import subprocess
import textwrap

import pytest

from tests.support.local import TEMPLATE, save_tiny
from tests.support.service import peer

pytestmark = pytest.mark.slow

# verl's own package would import its whole training stack.
IMPORT_VERL = """
import importlib.util, sys
root = importlib.util.find_spec("verl").submodule_search_locations[0]
folder = f"{root}/utils/reward_score/sandbox_fusion"
spec = importlib.util.spec_from_file_location("fusion", f"{folder}/__init__.py")
fusion = sys.modules["fusion"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(fusion)
"""


def printed_by(script, *arguments, python=None):
    command = [python or peer("python"), "-c", textwrap.dedent(script), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_the_client_of_sandbox_fusion(service):
    script = """
        import asyncio, json, sys
        from sandbox_fusion import *
        set_endpoint(sys.argv[1])
        words = SummaryMapping(RunFailed="crash", RunTimeout="slow")
        def ask(code, language="python", **more):
            return RunCodeRequest(code=code, language=language, run_timeout=0.5, **more)
        results = [run_code(ask(code)) for code in ("print(1)", "1 / 0", "while True: pass")]
        found = [summary_run_code_result(result, words) for result in results]
        copy = ask("cp a b; cat", "bash", files={"a": "aGk="}, fetch_files=["b"], stdin="x")
        result = asyncio.run(run_code_async(copy))
        found += [result.files, result.run_result.stdout]
        try:
            run_code(ask("", "lean"), max_attempts=1)
        except Exception as error:
            found.append(str(error))
        print(json.dumps(found))
    """
    *found, refusal = printed_by(script, service.url)
    assert found == ["Success", "crash", "slow", {"b": "aGk="}, "x"]
    assert refusal.startswith("Sandbox responded with error: This service cannot run 'lean'")


def test_the_reward_code_of_verl_with_a_token_in_its_url(small_service):
    script = """
        import json
        streams = {"inputs": ["1", "2", "3", "4"], "outputs": ["2", "4", "6", "9"]}
        calls = {"inputs": ["[1, 2]\\n3"], "outputs": ["[1, 2, 3]"], "fn_name": "f"}
        found = []
        for code, cases in (
            ("print(int(input()) * 2)", streams),
            ("class Solution:\\n    def f(self, a: List[int], b): return a + [b]", calls),
            ("def f(): return 1", {"assert_case": ["assert f() == 1", "assert f() == 2"]}),
            ("while True: pass", {"inputs": [""], "outputs": [""]}),
        ):
            reply = f"```python\\n{code}\\n```"
            score, facts = fusion.compute_score(sys.argv[1], None, 1024, reply, cases, timeout=1)
            found.append([score, facts[-1]["status"]])
        print(json.dumps(found))
    """
    with small_service("--token", "dummy-123") as service:
        url = f"http://bench:dummy-123@127.0.0.1:{service.port}/run_code"
        found = printed_by(IMPORT_VERL + textwrap.dedent(script), url)
    assert found == [[0.75, "wrong_answer"], [1, "success"], [0.5, "runtime_error"], [0, "timeout"]]


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(service, tmp_path):
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    options = ["--checks", checks, "--max-examples", "100", "--seed", "1", "--no-color"]
    command = [peer("schemathesis"), "run", f"{service.url}/openapi.json", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "Tested: 4" in done.stdout


@pytest.mark.heavy
@pytest.mark.parametrize("is_remote", [False, True])
def test_a_step_of_grpo_learns_from_our_reward(service, tmp_path, is_remote):
    script = """
        import json, sys
        import torch
        from datasets import Dataset
        from trl import GRPOConfig, GRPOTrainer
        from bench import trl_reward

        folder, url = sys.argv[1:]
        letters = {"letter": "e", "let_relation": "at least", "let_frequency": 1}
        reference = {"instruction_id_list": ["keywords:letter_frequency"], "kwargs": [letters]}
        rows = [
            {"reference": reference, "kind": "ifeval", "tests": None},
            {"reference": None, "kind": None, "tests": ["assert f() == 1"]},
            {"reference": None, "kind": None, "tests": ["assert f( =="]},
        ]
        prompt = [{"role": "user", "content": "the sun"}]
        trainer = GRPOTrainer(
            folder,
            reward_funcs=trl_reward(url=url or None),
            train_dataset=Dataset.from_list([{"prompt": prompt, **row} for row in rows]),
            args=GRPOConfig(
                f"{folder}/out", max_steps=1, num_generations=8, per_device_train_batch_size=24,
                max_completion_length=12, learning_rate=0.01, logging_steps=1, use_cpu=True,
                report_to="none", save_strategy="no", bf16=False,
            ),
        )
        before = [weights.clone() for weights in trainer.model.parameters()]
        trainer.train()
        has_changed = not all(map(torch.equal, before, trainer.model.parameters()))
        print("\\n" + json.dumps([has_changed, trainer.state.log_history[0]]))
    """
    python = peer("python", "make test-all", ".trl")
    save_tiny(tmp_path, template=TEMPLATE)
    has_changed, figures = printed_by(script, tmp_path, service.url * is_remote, python=python)
    assert has_changed
    assert figures["grad_norm"] > 0
    assert 0 < figures["rewards/bench/mean"] < 0.5
    assert figures["rewards/bench/errors"] == pytest.approx(1 / 3)
