from bench import (
    Benchmark,
    BenchmarkMeta,
    EnvironmentSpec,
    Sample,
    generate,
    python_tests,
    register,
)


def to_sample(row):
    return Sample(row["task"], target=row["solution"], metadata={"tests": row["tests"]})


register(
    Benchmark(
        BenchmarkMeta(
            name="katas",
            dataset_id="katas.jsonl",
            prompt_template="{question}\nReply with the code in one Python block.",
            review_timeout=5,
        ),
        to_sample=to_sample,
        solver=generate(),
        scorer=python_tests(lambda sample: sample.metadata["tests"]),
        environment=EnvironmentSpec(memory="512m"),
    )
)
