from pathlib import Path
from typing import Any

import click

from bench.cli._options import GroupedCommand, heading, json_option

_model, _judge = heading("To ask a model all over again"), heading("Judge and sandbox")
_pack = heading("The pack")

_OF_A_MODEL = (
    *("model_id", "api_url", "api_key", "eval_type", "model_args", "generation_config"),
    "eval_batch_size",
)


@click.command(cls=GroupedCommand)
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
@_model("--model", metavar="NAME", help="As for `bench run`, like the options below.")
@_model("--model-id", metavar="NAME", help="What reports call the model.")
@_model("--api-url", metavar="URL", help="Its endpoint. The pack's own is never called.")
@_model("--api-key", metavar="KEY", help="Or OPENAI_API_KEY or ANTHROPIC_API_KEY.")
@_model("--eval-type", metavar="TYPE", help="The back end, if --model does not imply it.")
@_model("--model-args", metavar="K=V,...", help="Options of that back end.")
@_model("--generation-config", metavar="K=V,...", help="Laid over the pack's.")
@_model("--eval-batch-size", type=int, metavar="N", help="Calls in flight at once.")
@_judge("--judge-model-args", metavar="K=V,...", help="A judge to ask, in place of the pack's.")
@_judge("--sandbox-type", metavar="TYPE", help="docker or bubblewrap.  [default: the pack's]")
@_judge("--sandbox-workers", type=int, metavar="N", help="How many.  [default: one a core]")
@_pack("--trust", is_flag=True, help="Let its code run here, and grant the network that it asks.")
@_pack("--max-size", metavar="SIZE", help="Unpacked.  [default: 1g, or 100 times the file's]")
@_pack("--work-dir", metavar="DIR", help="Where its run's folder goes.  [default: outputs]")
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    /,
    file: Path,
    trust: bool,
    max_size: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Check a pack's hashes, grade its replies again, and list the verdicts that differ.

    It needs no network, cache or image. It exits with 1 if a verdict differs.

    \b
    Examples:
      bench reproduce run.zip
      bench reproduce run.zip --model my-model --api-url http://127.0.0.1:8000/v1
    """
    import json

    from bench.core.options import parse_size
    from bench.report.reproduction import print_reproduction
    from bench.runner.config import TaskConfig
    from bench.runner.packs.reproducing import reproduce

    given = {name: value for name, value in options.items() if value is not None}
    if not given.get("model") and (idle := [name for name in _OF_A_MODEL if name in given]):
        raise click.UsageError(f"--{idle[0].replace('_', '-')} is for a model. Add --model NAME.")
    try:
        most_bytes = parse_size(max_size)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--max-size") from None
    found = reproduce(file, TaskConfig.parse(given), is_trusted=trust, most_bytes=most_bytes)
    if as_json:
        click.echo(json.dumps(found.to_json()))
    else:
        print_reproduction(found)
    ctx.exit(0 if found.is_borne_out else 1)
