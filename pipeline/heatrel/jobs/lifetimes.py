"""`heatrel fit`: fit lifetime distributions to one file, without a workspace."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from heatrel.core.errors import InputError
from heatrel.core.findings import findings_table, is_rejection, reason_text
from heatrel.core.questions import Question
from heatrel.core.settings import Input, Settings
from heatrel.ingest.formats.limits import check_file_size
from heatrel.ingest.gather import gather
from heatrel.ingest.reading import read_file
from heatrel.records import marts
from heatrel.records.warehouse import USED
from heatrel.stages.calibration import fit_lifetime_rows
from heatrel.store.tables import conform


def _flags(settings: dict[str, Any]) -> str:
    """Write the settings of an [[input]] block as command-line flags."""
    flags = [f'--column "{name}={header}"' for name, header in settings.get("columns", {}).items()]
    flags += [
        f'--failed "{header}={value}"' for header, values in settings.get("values", {}).items() for value in values
    ]
    flags += [f'--ignore "{header}"' for header in settings.get("ignore", ())]
    return " ".join(flags + [f"--{name} {settings[name]}" for name in ("decimal", "encoding") if name in settings])


def _with_flags(question: Question) -> InputError:
    """Restate a question with command-line flags as its answers, since there is no heatrel.toml to put them in."""
    answers = [f"  {_flags(choice.settings)}    ({choice.text('en')})" for choice in question.choices]
    how = (
        "Run it again with the answer that is true:"
        if answers
        else f'Run it again with {_flags(question.known)}, and fill in the "?".'
    )
    return InputError("\n".join([question.opening, how, *answers]))


def fit_file(
    path: Path, rule: Input, ages: Sequence[float] = (), plot: Path | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Fit one lifetimes file. Returns its `parameters` rows, and notes for the user.

    `rule` says how to read the file. `ages` are those at which to report survival. With `plot`, the fitted curves
    are drawn to that file.
    """
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: name a file that ends in .png, .svg or .pdf.")
    check_file_size(path.name, path.stat().st_size)

    settings = Settings(input=[rule])
    try:
        inputs = gather([read_file(path.name, path.read_bytes(), settings)])
    except Question as question:
        raise _with_flags(question) from None
    warehouse = marts.load(inputs, settings, date.today())
    outcome = fit_lifetime_rows(warehouse, settings, with_curves=plot is not None, ages=ages)

    aside = inputs.aside.to_dict("records")
    aside += warehouse.read("stg_lifetimes", "row, aside as key", "where aside is not null").to_dict("records")
    notes = [
        f"{path.name}, row {row['row']}: {'set aside' if is_rejection(row['key']) else 'skipped'}: "
        + reason_text("en", row["key"], row.get("column"), row.get("value"))
        for row in sorted(aside, key=lambda row: row["row"])
    ]
    fit_findings = [each for each in outcome.findings if each.key != "lifetime_unit_unknown"]
    notes += findings_table([*inputs.findings, *fit_findings], "en")["message"].tolist()
    if not outcome.parameters:
        raise InputError(
            "\n".join(
                [f"{path}: no lifetimes to fit. It needs a duration column with numbers above zero.", *notes[:10]]
            )
        )
    n_rejected = sum(is_rejection(row["key"]) for row in aside)
    if n_rejected > warehouse.read("stg_lifetimes", "count(*)", USED).iloc[0, 0]:
        opening = f"{path}: most rows cannot be used, so it is probably read wrongly. Name its columns; see --help."
        raise InputError("\n".join([opening, *notes[:10]]))

    parameters = conform("parameters", pd.DataFrame(outcome.parameters))
    if plot:
        from heatrel.report.lifetime_plot import lifetime_plot

        content = lifetime_plot(parameters, outcome.tables.get("survival_curves"), plot.suffix.lower().lstrip("."))
        plot.parent.mkdir(parents=True, exist_ok=True)
        plot.write_bytes(content)
    return parameters, notes
