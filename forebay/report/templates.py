"""The HTML templates of this package, which escape all that they are given."""

from __future__ import annotations

from forebay.results.checks import STATES


def rendered(template: str, **content: object) -> str:
    import jinja2  # here, since every run imports this module and few write a report

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["unbroken"] = lambda text: text.replace(" %", "\N{NO-BREAK SPACE}%")
    environment.globals["CHECK_STATES"] = STATES
    # Unsorted, since a picker lists its choices in the order of their keys.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(content)
