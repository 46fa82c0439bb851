"""`--fail-on-regression`: why candidates do not pass."""

from bench.report.comparison import Comparison, Comparisons


def failures(found: Comparisons, *, tolerance: float, allow_missing: bool) -> list[str]:
    reasons = [
        f"{run['run_dir']} is not complete, so it cannot pass. Resume it first."
        for run in found.runs[1:]
        if run["status"] != "complete"
    ]
    missing, baseline = [gap.sentence for gap in found.missing], found.runs[0]
    if baseline["status"] not in ("complete", "incomplete"):
        missing.append(f"The baseline is {baseline['status']}, and lacks some of its own scores.")
    if missing and not allow_missing:
        reasons += missing
        reasons[-1] += " To go by what the runs share, add --allow-missing."
    for one in found.regressions(tolerance):
        where = one.benchmark if isinstance(one, Comparison) else "the average"
        beyond = f", which is more than the tolerance of {tolerance:g}" if tolerance else ""
        reasons.append(
            f"{found.runs[one.run]['label']} is {one.drop:.3f} worse on {where}{beyond}."
        )
    return reasons
