"""The Jinja environment for the HTML templates of the report and the app."""

from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from heatrel.core.locale import text


def templates_of(package: str, lang: str) -> Environment:
    """Make the Jinja environment for a package's templates, with `say(key)` for texts in this language.

    Users' text is escaped, and a missing value is an error instead of a blank.
    """
    environment = Environment(
        loader=PackageLoader(package, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["say"] = partial(text, lang)
    return environment
