"""The command that makes a model from logs."""

import click

from ..blocks.parameters import Stated
from ..errors import warn
from ..files import write_text
from ..identification import identifying
from ..identification.diagnosis import POOR_FIT
from ..views.identification import fit_table, identification_report, parameter_rows
from . import options
from .printing import say, table


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True)
@options.columns("--input", "inputs", "An input's column: its name, or its number from 0. Can be repeated.")
@options.columns("--output", "outputs", "An output's column. Can be repeated.")
@click.option(
    "--structure",
    type=click.Choice(["auto", *identifying.FAMILY_NAMES]),
    default="auto",
    help="The family of models to try; default: all.",
)
@click.option("--order", type=click.IntRange(0), help="The number of lags or states; default: it is chosen.")
@click.option("--validate", metavar="LOG", multiple=True, help="Another log to try the model on. Can be repeated.")
@options.times
@click.option("-o", "model", metavar="FILE", callback=options.writable, help="Save the model as a diagram.")
@click.option("--report", metavar="FILE", callback=options.writable, help="Write a report as one HTML file.")
@options.plot
def identify(
    logs: tuple[str, ...],
    validate: tuple[str, ...],
    model: str | None,
    report: str | None,
    plot: str | None,
    **settings: Stated,
) -> None:
    """Find a linear model of a plant from one or several logs."""
    targets = list(filter(None, (model, report, plot)))
    for target in targets:
        options.refuse_to_overwrite(target, [*logs, *validate])
    if len(set(targets)) < len(targets):
        raise click.UsageError("Give the model, the report and the plot each a file of its own.")

    found = identifying.identify(logs, **settings)
    warnings = list(found.warnings)
    validation = found.compare(validate) if validate else None
    for name, fit in validation.fit.items() if validation else ():
        if fit < POOR_FIT:
            warnings.append(
                f"the model does not predict {name!r} in the validation log, where it fits {fit:.0f} %. "
                "Check that both logs are of the same operating point, or identify from both."
            )
            warn(warnings[-1])

    say(str(found))
    point = [[f"{name} at rest", f"{value:.6g}", ""] for name, value in found.operating_point.items()]
    for rows in (point, parameter_rows(found), fit_table(found, validation)):
        say(f"\n{table(rows)}")

    if model:
        found.diagram().save(model)
    if report:
        write_text(report, identification_report(found, validation, warnings))
    if plot:
        (validation or found.compare()).plot(plot)
    for target in targets:
        say(f"Wrote {target}")


COMMANDS = [identify]
