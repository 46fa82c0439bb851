from bench.adapters.harbor.benchmark import task_folders
from bench.core.registry import register

register(
    task_folders(
        "package:bench/benchmarks/shell_tasks/tasks",
        name="shell_tasks",
        pretty_name="Shell tasks",
        description="13 jobs to do in a terminal, from counting log lines to mending a program.",
        credit="Written for bench by a language model, with model-labelled difficulties",
    )
)
