from bench import (
    Benchmark,
    BenchmarkMeta,
    EnvironmentSpec,
    Sample,
    check_environment,
    register,
    run_command,
    use_tools,
)


def to_sample(row):
    return Sample(row["task"], target=row["solution"], metadata=row)


def with_files(sample, context):
    return EnvironmentSpec(files=sample.metadata["files"])


def has_answer(environment, state):
    answer = environment.download("answer.txt").decode(errors="replace")
    return answer.split() == state.sample.metadata["answer"].split()


register(
    Benchmark(
        BenchmarkMeta(name="chores", dataset_id="chores.jsonl"),
        to_sample=to_sample,
        environment=with_files,
        solver=use_tools("shell_executor"),
        reference_solver=run_command(lambda sample: sample.target),
        scorer=check_environment(has_answer),
    )
)
