from bench.adapters.harbor.adapter import TaskFolders, describe
from bench.core.registry import register_benchmark


@register_benchmark(
    describe(
        "package:bench/benchmarks/shell_tasks/tasks",
        name="shell_tasks",
        pretty_name="Shell tasks",
        description="13 jobs to do in a terminal, from counting log lines to mending a program.",
        credit="Written for bench by a language model, with model-labelled difficulties",
    )
)
class ShellTasks(TaskFolders):
    pass
