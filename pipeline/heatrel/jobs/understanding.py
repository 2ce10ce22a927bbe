"""The result of `check`, arranged by file for the app: each file's tables, questions, errors and warnings."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from heatrel.core import schema
from heatrel.core.errors import InputError
from heatrel.core.locale import label, text
from heatrel.core.questions import Question
from heatrel.core.settings import Language
from heatrel.ingest.meaning.asking import UNITS_OFFERED, bare_key, mapping_key
from heatrel.ingest.meaning.table import ParsedTable
from heatrel.jobs.check import Checked, check
from heatrel.store.snapshot import inbox_paths

# The most rejected rows shown for each file.
REJECTED_SHOWN = 10
# The most warnings shown for each file.
WARNINGS_SHOWN = 6


class Answer(NamedTuple):
    """One answer to offer: its wording, and the arguments with which `editing.apply_answer` applies it."""

    words: str
    section: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class QuestionView:
    """A `Question` in the user's language, with the answers to offer."""

    place: str
    problem: str
    answers: list[Answer]


@dataclass(frozen=True)
class TableView:
    """How one table was read.

    Each of `columns` is (header, examples, meaning, how it was read). `meanings` maps each key that the user may assign
    to a column to its label. `counts` is the table's row of `inputs`.
    """

    parsed: ParsedTable
    columns: list[tuple[str, str, str, str]]
    meanings: dict[str, str]
    counts: dict[str, Any]


@dataclass
class FileView:
    """Everything that is shown about one file."""

    tables: list[TableView] = field(default_factory=list)
    questions: list[QuestionView] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rejected: list[str] = field(default_factory=list)

    @property
    def stops_a_run(self) -> bool:
        return bool(self.questions or self.errors)


@dataclass(frozen=True)
class Understanding:
    """How the whole inbox was read. `overall` holds the messages that belong to no single file."""

    totals: list[str]
    files: dict[str, FileView]
    overall: FileView

    @property
    def can_run(self) -> bool:
        return bool(self.files) and not any(view.stops_a_run for view in (self.overall, *self.files.values()))


def kind_names(lang: str) -> dict[str, str]:
    """Give the label of each kind of input, and of "ignore", in this language."""
    return {kind: label(lang, "kind", kind) for kind in schema.inputs()} | {"ignore": text(lang, "app.skip_table")}


def _answers(question: Question, lang: str) -> list[Answer]:
    known = {key: value for key, value in question.known.items() if key != "columns"}
    offered = [(choice.text(lang), choice.settings) for choice in question.choices]
    if known.get("kind") == "?":
        offered = [(words, {"kind": kind}) for kind, words in kind_names(lang).items()]
    for name in list(question.known.get("columns", ()))[:1]:
        offered = [
            (text(lang, "choice.column", header=header), {"columns": {name: header}})
            for header in question.details["names"]
            if header
        ]
    if question.key == "missing_columns":
        offered.append((text(lang, "app.skip_table"), {"kind": "ignore"}))
    target = question.target if question.section == "input" else {}
    return [Answer(words, question.section, target | known | settings) for words, settings in offered]


def _meanings(kind: str, lang: str) -> dict[str, str]:
    meanings = {}
    for name, column in schema.inputs()[kind].columns.items():
        meanings[mapping_key(kind, name)] = words = label(lang, "field", name)
        meanings |= {
            f"{bare_key(name)}_{unit}": f"{words}, {label(lang, 'unit', unit)}"
            for unit in UNITS_OFFERED.get(column.type, ())
        }
    return meanings


def _table(parsed: ParsedTable, checked: Checked, lang: str) -> TableView:
    rows = checked.inputs
    own = rows[(rows["file"] == parsed.file) & (rows["sheet"] == parsed.sheet) & (rows["kind"] == parsed.kind)]
    columns = [
        (
            header,
            parsed.examples.get(header, ""),
            label(lang, "field", meaning.split(".")[0].removeprefix("extra:")),
            ", ".join(label(lang, "note", label(lang, "unit", part)) for part in note.split(", ")),
        )
        for header, meaning, note in parsed.columns
    ]
    return TableView(parsed, columns, _meanings(parsed.kind, lang), next(iter(own.to_dict("records")), {}))


def understand(workspace: Path, lang: Language) -> Understanding:
    """Run `check` on the inbox, and sort its results by file."""
    overall = FileView()
    files = dict[str, FileView]()
    try:
        files = {name: FileView() for name in inbox_paths(workspace)}
        checked = check(workspace, None, lang) if files else None
    except InputError as error:
        _owner(str(error), files, overall).errors.append(str(error))
        checked = None
    if checked is None:
        return Understanding([], files, overall)
    for parsed in checked.parsed_tables:
        files.get(parsed.file, overall).tables.append(_table(parsed, checked, lang))
    for fault in checked.errors:
        if isinstance(fault, Question):
            problem = fault.problem(lang)
            place = " · ".join(filter(None, [fault.sheet, fault.column]))
            files.get(fault.file, overall).questions.append(
                QuestionView(place, problem[:1].upper() + problem[1:], _answers(fault, lang))
            )
        else:
            _owner(str(fault), files, overall).errors.append(str(fault))

    findings = checked.findings
    if checked.errors:  # findings about the whole inbox would mislead while some files are unread
        findings = findings[findings["file"].notna() | (findings["code"] == "understood")]
    warnings = findings[findings["severity"] != "info"].drop_duplicates(["file", "key"])
    for row in warnings.groupby("file", dropna=False).head(WARNINGS_SHOWN).itertuples():
        files.get(row.file, overall).warnings.append(row.message)
    for row in checked.rejected.groupby("file").head(REJECTED_SHOWN).itertuples():
        files.get(row.file, overall).rejected.append(f"{text(lang, 'say.row', row=int(row.row))}: {row.reason}")
    return Understanding(findings["message"][findings["code"] == "understood"].tolist(), files, overall)


def _owner(message: str, files: dict[str, FileView], overall: FileView) -> FileView:
    """Give the view of the file whose name starts the message, or else `overall`."""
    return next(
        (view for name, view in files.items() if message.startswith((f"{name}:", f"{name},", f"{name}/"))), overall
    )
