from bench.benchmarks._multiple_choice import multiple_choice
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.records import Json, Sample
from bench.core.registry import register

_SUBJECTS = """
abstract_algebra anatomy astronomy business_ethics clinical_knowledge college_biology
college_chemistry college_computer_science college_mathematics college_medicine college_physics
computer_security conceptual_physics econometrics electrical_engineering elementary_mathematics
formal_logic global_facts high_school_biology high_school_chemistry high_school_computer_science
high_school_european_history high_school_geography high_school_government_and_politics
high_school_macroeconomics high_school_mathematics high_school_microeconomics high_school_physics
high_school_psychology high_school_statistics high_school_us_history high_school_world_history
human_aging human_sexuality international_law jurisprudence logical_fallacies machine_learning
management marketing medical_genetics miscellaneous moral_disputes moral_scenarios nutrition
philosophy prehistory professional_accounting professional_law professional_medicine
professional_psychology public_relations security_studies sociology us_foreign_policy virology
world_religions
"""
_COLUMNS = ("question", "A", "B", "C", "D", "answer")

META = BenchmarkMeta(
    name="mmlu",
    pretty_name="MMLU",
    description="14,042 exam questions with four choices, in 57 subjects.",
    credit="Hendrycks et al. 2021; MIT licence",
    tags=[Tags.KNOWLEDGE, Tags.MULTIPLE_CHOICE],
    dataset_id="cais/mmlu@c30699e8356da336a370243923dbaf21066bb9fe",
    files=[
        DataFile(f"{split}/{name}_{split}.csv", subset=name, split=split, columns=_COLUMNS)
        for name in _SUBJECTS.split()
        for split in ("test", "dev")
    ],
    subset_list=_SUBJECTS.split(),
    train_split="dev",
    few_shot_num=5,
    stop_sequences=["\nQuestion:"],
)


def to_sample(record: Json) -> Sample:
    question = record["question"].strip()
    if "choices" not in record:  # The authors' CSV files, rather than the hub's copy.
        return Sample(question, record["answer"], [record[letter] for letter in "ABCD"])
    return Sample(question, "ABCD"[int(record["answer"])], record["choices"])


register(multiple_choice(META, to_sample))
