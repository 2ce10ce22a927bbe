"""The result of `check`, arranged for the app: the needs and how they are met, and each file's questions and tables."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from heatrel.audit.readings import by_layout
from heatrel.core import schema
from heatrel.core.errors import InputError
from heatrel.core.locale import label, text
from heatrel.core.questions import Question
from heatrel.core.settings import Language, Settings
from heatrel.ingest.meaning.parsed import ParsedTable
from heatrel.jobs.check import Checked, check
from heatrel.jobs.need_views import NeedView, need_views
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
    header_at: tuple[str, str, int | None] | None  # the file, sheet and row, if the header itself may be the wrong row


@dataclass(frozen=True)
class TableView:
    """How the tables of one layout in a file were read.

    Each of `columns` is (header, examples, meaning, how it was read). `counts` sums their rows of `inputs`.
    """

    parsed: ParsedTable
    sheets: list[str]
    columns: list[tuple[str, str, str, str]]
    counts: dict[str, Any]
    classes: dict[
        str, dict[str, bool]
    ]  # for each column that rows can be kept by: its values, and whether each is kept


@dataclass
class FileView:
    """Everything that is shown about one file."""

    tables: list[TableView] = field(default_factory=list)
    questions: list[QuestionView] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rejected: list[str] = field(default_factory=list)
    skipped_sheets: dict[str, dict[str, Any]] = field(default_factory=dict)  # each with the keys of a block aimed at it

    @property
    def stops_a_run(self) -> bool:
        return bool(self.questions or self.errors)


@dataclass(frozen=True)
class Understanding:
    """How the whole inbox was read. `overall` holds the messages that belong to no single file."""

    totals: list[str]
    files: dict[str, FileView]
    overall: FileView
    needs: list[NeedView]
    settings: Settings

    @property
    def is_confirmed(self) -> bool:
        """Whether the workspace has been confirmed, and nothing has been guessed since."""
        has_guesses = any(need.basis == "guessed" for need in self.needs)
        return any(rule.confirmed for rule in self.settings.input) and not has_guesses

    @property
    def can_run(self) -> bool:
        return bool(self.files) and not any(view.stops_a_run for view in (self.overall, *self.files.values()))


def kind_names(lang: str) -> dict[str, str]:
    """Give the label of each kind of input, and of "ignore", in this language."""
    return {kind: label(lang, "kind", kind) for kind in schema.inputs()} | {"ignore": text(lang, "app.skip_table")}


def answers_to(question: Question, lang: str) -> list[Answer]:
    """List the answers that the app offers: the question's own, and one for each way to fill in its blanks."""
    known = {key: value for key, value in question.known.items() if key != "columns"}
    offered = [(choice.text(lang), choice.settings) for choice in question.choices if not choice.section]
    if known.get("kind") == "?":
        offered = [(words, {"kind": kind}) for kind, words in kind_names(lang).items()]
    for name in list(question.known.get("columns", ()))[:1]:
        offered = [
            (text(lang, "choice.column", header=header), {"columns": {name: header}})
            for header in question.details["names"]
            if header
        ]
    if question.key == "missing_columns":
        offered += [
            (text(lang, "choice.kind", kind=kind), {"kind": kind})
            for kind in schema.inputs()
            if kind != question.details["kind"]
        ]
        offered.append((text(lang, "app.skip_table"), {"kind": "ignore"}))
    target = question.target if question.section == "input" else {}
    answers = [Answer(words, question.section, target | known | settings) for words, settings in offered]
    return answers + [Answer(each.text(lang), each.section, each.settings) for each in question.choices if each.section]


def _table(alike: list[ParsedTable], checked: Checked, lang: str) -> TableView:
    parsed = alike[0]
    sheets = list(dict.fromkeys(each.sheet for each in alike))
    rows = checked.inputs
    own = rows[(rows["file"] == parsed.file) & rows["sheet"].isin(sheets) & (rows["kind"] == parsed.kind)]
    columns = [
        (
            header,
            parsed.examples.get(header, ""),
            label(lang, "field", meaning.split(".")[0].removeprefix("extra:")),
            ", ".join(label(lang, "note", label(lang, "unit", part)) for part in note.split(", ")),
        )
        for header, meaning, note in parsed.columns
    ]
    counts = own.filter(like="rows_").sum().to_dict() if len(own) else {}
    classes: dict[str, dict[str, bool]] = {}
    for each in checked.every_table:
        for header, values in each.classes.items() if each.target == parsed.target else ():
            kept = [str(value).casefold() for value in each.decided.get("keep", {}).get(header, values)]
            classes.setdefault(header, {}).update({value: value.casefold() in kept for value in values})
    return TableView(parsed, list(filter(None, sheets)), columns, counts, classes)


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
        return Understanding([], files, overall, [], Settings())
    for name, view in files.items():
        own = [parsed for parsed in checked.every_table if parsed.file == name]
        view.tables += [_table(alike, checked, lang) for alike in by_layout(own)]
    for fault in checked.errors:
        if isinstance(fault, Question):
            problem = fault.problem(lang)
            place = " · ".join(filter(None, [fault.sheet, fault.column]))
            header_at = (
                (fault.file, fault.sheet, fault.row) if fault.key in ("unknown_kind", "missing_columns") else None
            )
            files.get(fault.file, overall).questions.append(
                QuestionView(place, problem[:1].upper() + problem[1:], answers_to(fault, lang), header_at)
            )
        else:
            _owner(str(fault), files, overall).errors.append(str(fault))

    findings = checked.findings
    warnings = findings[findings["severity"] != "info"].drop_duplicates(["file", "key"])
    for row in warnings.groupby("file", dropna=False).head(WARNINGS_SHOWN).itertuples():
        files.get(row.file, overall).warnings.append(row.message)
    for row in checked.rejected.groupby("file").head(REJECTED_SHOWN).itertuples():
        files.get(row.file, overall).rejected.append(f"{text(lang, 'say.row', row=int(row.row))}: {row.reason}")
    for row in findings[findings["key"].isin(["skipped__no_table", "skipped__ignored"])].itertuples():
        sheet = row.sheet if isinstance(row.sheet, str) else ""
        target = json.loads(row.details).get("target", {"files": row.file, "sheets": sheet or "*"})
        files.get(row.file, overall).skipped_sheets[sheet] = target
    totals = findings["message"][findings["code"] == "understood"].tolist()
    return Understanding(totals, files, overall, need_views(checked, lang), checked.settings)


def _owner(message: str, files: dict[str, FileView], overall: FileView) -> FileView:
    """Give the view of the file whose name starts the message, or else `overall`."""
    return next(
        (view for name, view in files.items() if message.startswith((f"{name}:", f"{name},", f"{name}/"))), overall
    )
