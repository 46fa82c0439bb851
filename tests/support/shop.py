"""A tiny shop in tau2-bench's layout."""

import json

from bench import run_task
from tests.support.agents import calling, stored_attempts

CANCEL = {"order_id": "#1", "reason": "no longer needed"}


def talk_in_shop(serve, tmp_path):
    """A function that runs its one task, with a scripted agent and user."""
    payment = {"transaction_type": "payment", "amount": 5.0, "payment_method_id": "card"}
    card = {"source": "gift_card", "id": "card", "balance": 0.0}
    task = {
        "id": "t",
        "user_scenario": {"instructions": {"reason_for_call": "SCENARIO"}},
        "evaluation_criteria": {
            "actions": [{"name": "cancel_pending_order", "arguments": CANCEL}],
            "communicate_info": ["1000"],
            "nl_assertions": ["The agent is polite."],
            "reward_basis": ["DB", "NL_ASSERTION", "ACTION"],
        },
    }
    database = {
        "products": {},
        "users": {"u": {"payment_methods": {"card": card}}},
        "orders": {"#1": {"user_id": "u", "status": "pending", "payment_history": [payment]}},
    }
    for name, text in {
        "retail/tasks.json": json.dumps([task]),
        "retail/db.json": json.dumps(database),
        "retail/policy.md": "POLICY",
        "user_simulator/simulation_guidelines.md": "GUIDELINES",
    }.items():
        path = tmp_path / "data" / "tau2_bench" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    def good_agent(call):
        is_told = call.body["messages"][-1]["role"] == "tool"
        return "That is $1,000." if is_told else calling(("cancel_pending_order", CANCEL))

    def good_user(call):
        return "Cancel it." if len(call.body["messages"]) == 2 else "Thanks. ###STOP###"

    def run(agent=good_agent, user=good_user, params=None, **settings):
        run.agent, run.user = serve(agent), serve(user)
        params = {"user_model": "customer", "api_base": run.user.url, **(params or {})}
        run.result = run_task(
            {
                "datasets": "tau2_bench",
                "dataset_dir": tmp_path / "data",
                "model": "scripted",
                "api_url": run.agent.url,
                "work_dir": tmp_path / "out",
                "dataset_args": {"tau2_bench": {"extra_params": params}},
                **settings,
            }
        )
        return stored_attempts(run.result)

    return run
