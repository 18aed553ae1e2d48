"""The report as one page that needs no other file."""

from collections.abc import Iterator, Sequence
from html import escape

from ..views.canvas import as_image
from .study import Study

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 1240px; margin: auto;
       padding: 1em 1.5em }
h2 { border-top: 2px solid #d5dbe1; padding-top: 1em; margin: 2em 0 0 }
p, li { max-width: 56em }
figure { margin: 1em 0 }
figcaption, small { color: #5b6673; font-size: 14px }
img, svg { max-width: 100%; height: auto }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(520px, 100%), 1fr)); gap: 0 1.5em }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 15px }
th, td { text-align: left; vertical-align: top; padding: .25em .8em; border-bottom: 1px solid #e2e6ea }
td:last-child { white-space: nowrap }
.yes { color: #17703f }
.no { color: #c01c28; font-weight: 600 }
"""
INTRODUCTION = """Every curve and every computed value on this page comes from running the stored diagrams. We have the
papers' text and tables, but we have not seen the papers' pictures: the figures show what the text describes, and have
not been compared with the originals. <em>Printed</em> is what a paper says, an <em>assumption</em> is our choice where
it is silent, and an <em>erratum</em> is where it cannot be right as printed."""


def page(studies: Sequence[Study]) -> str:
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Heat exchanger control, reproduced with blockloop</title><style>{STYLE}</style>",
        f"<h1>Heat exchanger control, reproduced with blockloop</h1><p>{INTRODUCTION}</p><ul>",
    ]
    for study in studies:
        agreeing = f"{sum(row.agrees for row in study.comparisons)} of {len(study.comparisons)} comparisons agree"
        lines.append(f'<li><a href="#{study.paper.name}">{escape(study.paper.title)}</a>: {agreeing}</li>')
    return "\n".join([*lines, "</ul>", *(line for study in studies for line in _section(study)), "</html>\n"])


def _section(study: Study) -> Iterator[str]:
    paper = study.paper
    yield f'<h2 id="{paper.name}">{escape(paper.title)}</h2><p>{escape(paper.authors)}</p>'
    for caption, svg in study.drawings:
        yield f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"
    yield '<h3>Figures</h3><div class="plots">'
    for name, title, png in study.figures:
        yield f"<figure>{as_image(png, escape(title))}<figcaption>Data: {paper.name}/{name}.csv</figcaption></figure>"
    yield '</div><h3>Printed and computed</h3><div class="table"><table>'
    yield "<tr><th>Quantity</th><th>Printed</th><th>Computed</th><th>Verdict</th></tr>"
    for row in study.comparisons:
        cells = "".join(f"<td>{escape(text)}</td>" for text in (row.quantity, row.printed, row.computed))
        verdict = f'<span class="{"yes" if row.agrees else "no"}">{row.verdict}</span>'
        yield f"<tr>{cells}<td>{verdict} <small>{escape(row.detail)}</small></td></tr>"
    yield "</table></div>"
    yield from (f"<p>{escape(note)}</p>" for note in study.notes)
    for heading, items in (("Our assumptions", paper.assumptions), ("Errata", paper.errata)):
        yield f"<h3>{heading}</h3><ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
