from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from bench.cli._options import GroupedCommand, benchmarks_argument, heading, json_option

if TYPE_CHECKING:
    from bench.runner.suite import Suite

model = heading("Model")
data = heading("Problems and metrics")
agents = heading("Agents")
judge = heading("Judge")
sandbox = heading("Sandbox")
elsewhere = heading("Other machines and tools")
run = heading("The run")


@click.command(cls=GroupedCommand)
@benchmarks_argument("benchmarks")
@model("--model", metavar="NAME", help="A name, a folder, replay:FILE, reference or mock.")
@model("--model-id", metavar="NAME", help="What reports call the model.")
@model("--api-url", metavar="URL", help="An endpoint, or OPENAI_BASE_URL or ANTHROPIC_BASE_URL.")
@model("--api-key", metavar="KEY", help="Or OPENAI_API_KEY or ANTHROPIC_API_KEY. Never stored.")
@model(
    "--eval-type",
    metavar="TYPE",
    help="How to reach the model, if --model and --api-url do not imply it. Endpoints: openai_api, "
    "openai_responses, anthropic_api. Local weights: llm_ckpt, vllm, text2image. No model: "
    "replay, evalscope, reference, mock_llm. Or a plugin's name.",
)
@model("--model-args", metavar="K=V,...", help="Options of that back end.")
@model("--model-task", metavar="TASK", help="text_generation or image_generation.")
@model("--chat-template", metavar="JINJA", help="In place of a local model's own.")
@model("--generation-config", metavar="K=V,...", help="temperature, max_tokens, retries and so on.")
@model("--eval-batch-size", type=int, metavar="N", help="Calls in flight at once.  [default: 8]")
@model(
    "--prices",
    metavar="input=X,output=Y",
    help="Of a million tokens, to show the cost. Cached ones may have cached_input=Z.",
)
@data("--datasets", multiple=True, metavar="NAME...", help="The same as BENCHMARK...")
@data("--dataset-args", metavar="JSON", help="Options for each benchmark, under its name.")
@data("--dataset-dir", metavar="DIR", help="Datasets on disk, as DIR/<benchmark>/.")
@data("--dataset-hub", metavar="HUB", help="huggingface or modelscope.  [default: huggingface]")
@data("--registry", multiple=True, metavar="DIR", help="An OpenAI evals registry to run from.")
@data("--limit", metavar="N", help="Problems from each subset: a count, or a fraction like 0.1.")
@data("--problems", multiple=True, metavar="ID,...", help="Only these, or those that a file lists.")
@data("--problems-from", metavar="RUN", help="Only the problems of an earlier run.")
@data(
    "--outcome",
    multiple=True,
    metavar="NAME,...",
    help="With --problems-from: only where an attempt was correct, wrong, no_answer, truncated, "
    "timeout or error.",
)
@data("--repeats", type=int, metavar="N", help="Attempts at each problem.  [default: 1]")
@data("--k", multiple=True, metavar="K,...", help="The k of pass@k, vote@k and pass^k.")
@data("--skip-reference-check", is_flag=True, help="Score problems whose reference fails, too.")
@data("--seed", type=int, metavar="N", help="The source of all randomness.  [default: 42]")
@agents("--agent", metavar="NAME", help="coder, mini-swe-agent, or your own MODULE:FUNCTION.")
@agents("--agent-command", metavar="COMMAND", help="Your own agent, to run in the container.")
@agents("--agent-files", metavar="DIR", help="A folder for that command, copied to /agent.")
@agents("--agent-config", metavar="K=V,...", help="max_steps, max_total_tokens, timeout and so on.")
@judge("--judge-strategy", metavar="NAME", help="auto, llm, rule or llm_recall.  [default: auto]")
@judge("--judge-model-args", metavar="K=V,...", help="model_id, api_url, api_key and so on.")
@judge("--judge-worker-num", type=int, metavar="N", help="Its calls in flight.  [default: 1]")
@judge("--analysis-report", is_flag=True, help="Have the judge explain the results.")
@sandbox("--use-sandbox", is_flag=True, help="Run code in a sandbox. This is the default.")
@sandbox("--no-sandbox", is_flag=True, help="Run the model's code on this machine. Unsafe.")
@sandbox("--sandbox-type", metavar="TYPE", help="docker or bubblewrap.  [default: what works]")
@sandbox("--sandbox-workers", type=int, metavar="N", help="How many.  [default: one a core]")
@sandbox(
    "--sandbox-manager-config",
    metavar="K=V,...",
    help="base_url: Docker, bench serve or ms-enclave; api_key; disk_budget, for images.",
)
@elsewhere("--executor", metavar="NAME", help="local or ray.  [default: local]")
@elsewhere("--ray-address", metavar="ADDRESS", help="A Ray cluster that is already running.")
@elsewhere(
    "--eval-backend",
    metavar="NAME",
    help="Native, RAGEval, OpenCompass, VLMEvalKit or ThirdParty.  [default: Native]",
)
@elsewhere("--eval-config", metavar="FILE", help="The settings of that back end.")
@run("--config", "config_file", metavar="FILE", help="Settings or a suite. Options override it.")
@run("--tag", "tags", multiple=True, metavar="KEY=VALUE", help="A label, such as step=100.")
@run("--work-dir", metavar="DIR", help="Where run folders go.  [default: outputs]")
@run("--no-timestamp", is_flag=True, help="Make --work-dir itself the run folder.")
@run("--use-cache", metavar="RUN", help="Resume or extend a run: a folder, an id or `latest`.")
@run("--rerun-review", is_flag=True, help="With --use-cache: grade its replies again.")
@run("--redo-truncated", metavar="RUN", help="A copy of RUN that asks again where it was cut off.")
@run(
    "--report-to", multiple=True, metavar="NAME", help="Send scores to mlflow, tensorboard, wandb."
)
@run("--offline", is_flag=True, help="Download and pull nothing, or BENCH_OFFLINE=1.")
@run("--ignore-errors", is_flag=True, help="Exit with 0 even if some attempts ended in errors.")
@run("--dry-run", is_flag=True, help="Show settings, counts and a prompt. Call no model.")
@run("--debug", is_flag=True, help="Show the whole log, and tracebacks.")
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    /,
    benchmarks: tuple[str, ...],
    config_file: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Evaluate a model on one or more benchmarks.

    Options marked K=V also take JSON.

    \b
    Examples:
      bench run humaneval --repeats 5 --use-sandbox
      bench run humaneval --model my-model --api-url http://127.0.0.1:8000/v1
      bench run --use-cache latest --repeats 10
      bench run --config suite.yaml
    """
    import json

    from bench.core.options import merged
    from bench.runner.config import TaskConfig
    from bench.runner.planning import Supplies
    from bench.runner.settings import parse_config, read_settings
    from bench.runner.task import preview, run_task

    typed = ParameterSource.COMMANDLINE
    given = {name: v for name, v in options.items() if ctx.get_parameter_source(name) is typed}
    if names := [*options["datasets"], *benchmarks]:
        given["datasets"] = names
    if "k" in given:
        given["k"] = " ".join(given["k"]).replace(",", " ").split()
    for name in given.keys() & {"problems", "outcome", "report_to"}:
        given[name] = ",".join(given[name])
    settings = read_settings(Path(config_file)) if config_file else {}
    config = TaskConfig.parse(given)
    if config_file and "models" in settings:
        from bench.runner.suite import Suite

        suite = Suite.of(settings, config.given(), Path(config_file))
        ctx.exit(_run_suite(suite, as_json=as_json))
    if config_file:
        config = TaskConfig.parse(
            merged(parse_config(settings, f"{config_file}: "), config.given())
        )

    if config.redo_truncated:
        from bench.runner import redo
        from bench.runner.suite import Suite

        if redo.is_of_several(config):
            copies = Suite(redo.copy_all_to_redo(config), has_all_settings=False)
            ctx.exit(_run_suite(copies, as_json=as_json))
    if config.dry_run and as_json:
        click.echo(json.dumps(preview(config, Supplies())))
        return
    result = run_task(config)
    if config.dry_run:
        return
    if as_json:
        click.echo(json.dumps(result.to_json()))
    else:
        from bench.report.summary import print_summary

        print_summary(result)
    if result.status != "complete" and not config.ignore_errors:
        ctx.exit(1)


def _run_suite(suite: "Suite", *, as_json: bool) -> int:
    """Returns the exit code."""
    import json

    from bench.report.preview import print_suite_preview
    from bench.report.suite_summary import print_suite_summary
    from bench.report.text import inert
    from bench.runner.suite import Failure, error_for

    if suite.first.dry_run:
        planned = suite.preview()
        if as_json:
            click.echo(json.dumps({"runs": planned}))
        else:
            print_suite_preview(planned)
        return 0
    results, failures = [], []
    for ended in suite.run():
        if isinstance(ended, Failure):
            failures.append(ended)
            click.echo(inert(f"{ended.model} failed. {ended.error}"), err=True)
        else:
            results.append(ended)
    if as_json:
        failed = [{"model": model, "error": str(error)} for model, error in failures]
        click.echo(json.dumps({"runs": [one.to_json() for one in results], "failed": failed}))
    elif results:
        print_suite_summary(results)
    if failures:
        raise error_for(failures, len(suite.configs))
    is_complete = all(result.status == "complete" for result in results)
    return 0 if is_complete or suite.first.ignore_errors else 1
