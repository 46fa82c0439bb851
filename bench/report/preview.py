"""What `--dry-run` prints."""

import yaml

from bench.core.records import ChatMessage, Json
from bench.report.text import counted, inert


def print_preview(planned: Json) -> None:
    lines = [yaml.safe_dump(planned["settings"], sort_keys=False, allow_unicode=True)]
    for part in planned["benchmarks"]:
        size = f"{counted(part['problems'], 'problem')}, {counted(part['attempts'], 'attempt')}"
        lines += [f"{part['benchmark']}: {size}", *part["notes"]]
        lines += [f"{one['problem_id']} is left out. {one['cause']}" for one in part["left_out"]]
        lines.append("The first prompt:")
        for message in map(ChatMessage.from_json, part["first_prompt"]):
            lines += [f"[{message.role}]", message.text, ""]
    print(inert("\n".join([*lines, "This was a dry run: no model was called, nothing stored."])))


def print_suite_preview(planned: list[Json]) -> None:
    """Each model's folder and size, and then all that the first would be given."""
    for one in planned:
        attempts = counted(sum(part["attempts"] for part in one["benchmarks"]), "attempt")
        print(inert(f"{one['settings']['model_id']}: {attempts}, in {one['run_dir']}"))
    print()
    print_preview(planned[0])
