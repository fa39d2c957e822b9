"""From a template to a response."""

import re
from dataclasses import asdict
from typing import Any

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from tailrace.output.progress_bar import describe_progress
from tailrace.output.renderers import headline_of, question_of
from tailrace.output.text import describe_probability
from tailrace.output.trust import subject_of
from tailrace.running.kinds import KINDS
from tailrace.util.formatting import figure
from tailrace_service.pages.glossary import explained
from tailrace_service.web.access import session_mark, signed_in
from tailrace_service.web.prefix import place

# Should any user's text get past the escaping, it still could not run or call out.
# Plotly and Swagger UI need the inline styles.
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "object-src 'none'; base-uri 'self'; form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def _with_code(text: str) -> Markup:
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _unbroken(text: str) -> Markup:
    """A browser would end a line within 5e-4."""
    return Markup(re.sub(r"[\d.]+e-\d+", r'<span class="number">\g<0></span>', str(escape(text))))


_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "default": asdict}
_templates.filters |= {
    "figure": figure,
    "headline": headline_of,
    "subject_of": subject_of,
    "question": question_of,
    "probability": lambda chance: _unbroken(describe_probability(chance)),
    "unbroken": _unbroken,
    "with_code": _with_code,
    "explained": explained,
}
_templates.tests["pooled"] = lambda kind: kind in KINDS and KINDS[kind].is_pooled
_templates.tests["extensible"] = lambda kind: kind in KINDS and KINDS[kind].can_be_extended
_templates.globals |= {
    "describe_progress": describe_progress,
    "signed_in": signed_in.get,
    "session_mark": session_mark.get,
    "place": place.get,
}


def page(template: str, status_code: int = 200, **values: Any) -> HTMLResponse:
    return HTMLResponse(_templates.get_template(template).render(values), status_code, _HEADERS)
