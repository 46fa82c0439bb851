"""Runs in the container, and starts mini-swe-agent with its own prompts and settings."""

import os
import sys
from contextlib import redirect_stdout

# Each API's name for LiteLLM, and mini-swe-agent's class for it.
_MODELS = {
    "/chat/completions": ("openai", "litellm"),
    "/responses": ("openai", "litellm_response"),
    "/messages": ("anthropic", "litellm"),
}


def submission() -> str:
    os.environ.update(
        MSWEA_SILENT_STARTUP="1",
        MSWEA_GLOBAL_CONFIG_DIR="/logs/agent",
        MSWEA_MODEL_RETRY_STOP_AFTER_ATTEMPT="3",  # bench has already retried.
        LITELLM_LOCAL_MODEL_COST_MAP="True",
        LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS="True",
    )
    from minisweagent.agents.default import DefaultAgent
    from minisweagent.config import get_config_from_spec
    from minisweagent.environments.local import LocalEnvironment
    from minisweagent.models import get_model

    config = get_config_from_spec("mini.yaml")
    provider, model_class = _MODELS[os.environ["BENCH_ROUTE"]]
    config["model"].update(model_class=model_class, cost_tracking="ignore_errors")
    config["model"]["model_kwargs"]["api_base"] = os.environ[f"{provider.upper()}_BASE_URL"]
    model = get_model(f"{provider}/{os.environ['BENCH_MODEL']}", config["model"])
    config["agent"]["cost_limit"] = 0  # bench keeps the limits.
    agent = DefaultAgent(model, LocalEnvironment(**config["environment"]), **config["agent"])
    return str(agent.run(os.environ["BENCH_INSTRUCTION"]).get("submission", ""))


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):  # Or what LiteLLM prints would be taken for the answer.
        answer = submission()
    print(answer)
