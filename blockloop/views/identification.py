"""An identified model's tables, and its report."""

from collections.abc import Iterator

from ..analysis.comparison import Comparison
from ..identification.result import Identification
from .canvas import png_of
from .comparisons import plot_comparison
from .drawing import draw
from .pages import Markup, document, drawing, element, picture, table


def parameter_rows(found: Identification) -> list[list[str]]:
    errors = found.standard_errors
    return [[name, f"{value:.6g}", f"± {errors[name]:.2g}"] for name, value in found.parameters.items()]


def fit_table(found: Identification, validation: Comparison | None) -> list[list[str]]:
    """The headings, and a row for each output."""
    rows = [["Output", "Fit on unseen rows"], *([name, f"{score:.1f} %"] for name, score in found.scores.items())]
    if validation is not None:
        rows[0] += ["Fit on the validation log", "RMS error there"]
        for row, name in zip(rows[1:], found.outputs):
            row += [f"{validation.fit[name]:.1f} %", f"{validation.rmse[name]:.4g}"]
    return rows


def identification_report(found: Identification, validation: Comparison | None, warnings: list[str]) -> str:
    """One page of HTML, with the warnings at its top."""
    title = f"Model from {', '.join(found.inputs)} to {', '.join(found.outputs)}"
    return document(title, _parts(found, validation, warnings))


def _parts(found: Identification, validation: Comparison | None, warnings: list[str]) -> Iterator[Markup]:
    yield from (element("p", line) for line in str(found).splitlines())
    yield from (element("p", f"Warning: {warning}", class_="no") for warning in warnings)
    head, *rows = fit_table(found, validation)
    yield table(head, rows)

    for title, comparison in (("The validation log", validation), ("The log", found.compare())):
        if comparison is not None:
            yield element("h2", title)
            yield picture(png_of(plot_comparison(comparison, None, managed=False)), "The model's free run")

    yield element("h2", "The model")
    yield drawing(draw(found.diagram()), "")
    yield table(["Parameter", "Value", "Standard error"], parameter_rows(found))
    yield table(["Column", "Operating point"], [[name, f"{at:.6g}"] for name, at in found.operating_point.items()])

    yield element("h2", "Candidates")
    rows = [[candidate.structure, str(candidate.size), f"{candidate.score:.1f} %"] for candidate in found.candidates]
    yield table(["Structure", "Fitted values", "Fit on unseen rows"], rows)
