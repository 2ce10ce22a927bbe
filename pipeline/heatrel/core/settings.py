"""heatrel.toml: every setting, its default and its meaning. docs/settings.md is generated from here."""

import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from heatrel.core.errors import InputError, suggest

FILE_NAME = "heatrel.toml"
Language = Literal["en", "ru"]
Kind = Literal[
    "segments", "incidents", "recoveries", "yearly", "paths", "consumers", "sources", "weather", "lifetimes",
    "printed", "nodes", "valves", "places", "ignore",
]  # fmt: skip


def _month_day(value: str) -> str:
    try:
        date.fromisoformat(f"2001-{value}")
    except ValueError:
        raise ValueError('write the month and the day, as "09-15"') from None
    return value


def _zone(value: str) -> str:
    try:
        ZoneInfo(value)
    except (KeyError, ValueError, OSError):
        raise ValueError('use a time zone name such as "Europe/Moscow"') from None
    return value


MonthDay = Annotated[str, AfterValidator(_month_day)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]


class Section(BaseModel):
    """The base of every section of heatrel.toml: immutable, and refusing unknown keys, infinity and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Records(Section):
    """[records]: the period that the failure records cover, and how to interpret them."""

    start: date | None = None
    """First day that the incident records cover. Inferred if unset, skipping sparse leading years."""
    end: date | None = None
    """The day after the last one covered; never later than the as-of date. Inferred if unset."""
    missing_years: list[int] = []
    """Years whose records are missing. Needed where failures are too rare for heatrel to detect the gap itself."""
    lifetime_unit: Literal["hours", "days", "years"] | None = None
    """Unit of `lifetimes` durations, where the header does not give it."""
    blank_end: Literal["no_outage", "unknown"] | None = None
    """What an old repair with no end means: a leak that cut nobody off, or an outage whose end was not entered."""
    accept_implausible: bool = False
    """Run even if a total is absurd, or most rows of a file are rejected."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError("start must be before end")
        return self


class Season(Section):
    """[season]: the heating season's length, dates and outdoor temperatures."""

    hours: float = Field(default=6600, gt=0, le=8784)
    """Length of the heating season in hours. If `start` and `end` are set and this is not, the time between them."""
    start: MonthDay | None = None
    """First day of the season, as "09-15". If unset, the season is centred on 15 January."""
    end: MonthDay | None = None
    """The day after the season's last, as "05-15"."""
    design_temperature_c: float | None = None
    """Design outdoor temperature, for Rossander's curve where there is no `weather` file."""
    mean_temperature_c: float | None = Field(default=None, lt=8)
    """Mean outdoor temperature of the season, for the same curve."""

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        design = self.design_temperature_c
        mean = self.mean_temperature_c
        if (self.start is None) != (self.end is None) or (self.start and self.start == self.end):
            raise ValueError("set both start and end, to different days, or neither")
        if (design is None) != (mean is None):
            raise ValueError("set both design_temperature_c and mean_temperature_c, or neither")
        if design is not None and mean is not None and design >= mean:
            raise ValueError("design_temperature_c must be below mean_temperature_c")
        return self


class Network(Section):
    """[network]: how the rows of the input are turned into a network."""

    planes: Literal[1, 2] = 2
    """Connectivity only: 2 if supply and return must both work, 1 for supply alone."""
    rate_counts_both_pipes: bool = True
    """True if lengths are km of route and the records hold failures of both supply and return."""
    snap_m: Positive = 0.5
    """Ends of drawn lines within this distance are joined into one node."""
    reach_m: Positive = 50
    """An incident, consumer or source that has only coordinates is placed on the network if within this distance."""
    valves: Literal["every_end", "branches"] = "every_end"
    """Where valves are if there is no `valves` table: at both ends of every segment, or where the network branches.
    """
    twin_rows: Literal["one_route", "two_routes"] | None = None
    """Whether two rows with the same ends and length are one route's supply and return, or two parallel routes."""
    hot_water: Literal["separate", "shared"] | None = None
    """Whether hot-water pipes can carry heat to a building when a heating pipe fails."""
    unique_names: list[str] = []
    """Node names that each stand for one place, though they look generic or occur in several systems."""
    repeated_names: list[str] = []
    """Node names that stand for several places. A segment that starts at one continues the last row that ends at it."""
    sources: list[str] | None = None
    """Nodes at which heat sources stand, beside those of a `sources` table. An empty list says that none is known."""
    places: dict[str, str] = {}
    """A place as a journal, a consumer or a source spells it = the segment or the node that it means."""


class Hydraulics(Section):
    """[hydraulics]: design conditions for the flow calculation."""

    temperature_drop_c: Positive = 80
    """Supply temperature minus return temperature, at the design outdoor temperature."""
    consumer_head_m: Positive = 15
    """Head left at the worst-placed consumer, where the sources' heads are not given."""
    roughness_mm: Positive = 0.5
    """Pipe roughness, for segments that give none."""


class Buildings(Section):
    """[buildings]: indoor temperatures, and defaults for consumers."""

    indoor_c: float = Field(default=20, gt=8)
    """Indoor temperature before an outage."""
    min_indoor_c: float = 12
    """Lowest allowed indoor temperature, for consumers that give none (8 for industry)."""
    accumulation_hours: Positive = 40
    """Heat accumulation coefficient β, for consumers that give none. Unverified."""
    category: Literal[1, 2, 3] = 2
    """Reliability category of consumers that give none."""

    @model_validator(mode="after")
    def _cools(self) -> Self:
        if self.min_indoor_c >= self.indoor_c:
            raise ValueError("min_indoor_c must be below indoor_c")
        return self


class Norm(Section):
    """[norm]: the constants of the normative formulas, and the required reliability."""

    lambda0: Positive = 0.05
    """Normative failures per km of single pipe and year, at ten years of age."""
    pipes_per_route: Literal[1, 2] = 2
    """Pipes in a km of route, each failing at the normative rate."""
    whole_year_ages: bool = True
    """If true, the age in the normative rate is the as-of year minus the laying year. If false, it is the exact age."""
    harmful_share: Literal["whole", "linear"] = "whole"
    """How `order212` counts failures whose repair time z_r exceeds the building's cooling time z: `whole` counts all,
    `linear` only the share 1 - z/z_r.
    """
    age_cap_years: NotNegative = 25
    """Older pipes count as this old in `rd7` and `order212`; 0 turns the cap off."""
    age_bands_years: tuple[Positive, Positive] = (3, 17)
    """Ages at which the norm's α changes. Unverified."""
    unknown_age_years: Positive = 25
    """Age that `rd7` and `order212` assume for a pipe with no laying year."""
    unknown_diameter_m: Positive = 0.3
    """Diameter assumed when no pipe has one; otherwise the median is taken."""
    sokolov_a: Positive = 2.91
    """Coefficient a of Sokolov's repair time, a [1 + (b + c s) d^1.2]. Unverified."""
    sokolov_b: Positive = 20.89
    """Coefficient b of Sokolov's repair time. Unverified."""
    sokolov_c: float = -1.88
    """Coefficient c of Sokolov's repair time. Unverified."""
    valve_spacing_km: Positive = 1
    """Distance between sectioning valves: s in Sokolov's repair time."""
    source: Probability = 0.97
    """Required no-failure probability of a source; also assumed for a source with no failure rate."""
    network: Probability = 0.9
    """Required no-failure probability of the network."""
    consumer: Probability = 0.99
    """No-failure probability assumed for the consumer's own equipment."""
    chain: Probability = 0.86
    """Required product of source, network and consumer."""
    availability: Probability = 0.97
    """Required availability."""
    other_unready_hours: NotNegative = 60
    """Hours of unavailability that `rd7` adds for causes outside the network: z1 + z2 + z4 = 0 + 50 + 10."""
    undersupply_factor: Positive = 151.25
    """Factor in the scheme's own under-supply figure, load · factor · (1 - P)."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.age_bands_years[0] >= self.age_bands_years[1]:
            raise ValueError("age_bands_years must rise, as [3, 17]")
        if self.sokolov_b + self.sokolov_c * self.valve_spacing_km < 0:
            raise ValueError("valve_spacing_km is too long for Sokolov's formula: b + c s must not be negative")
        return self


class Model(Section):
    """[model]: options of the statistical fits."""

    covariates: list[str] = []
    """Further `segments` columns to use, beside diameter, material, laying, network and system."""
    seed: int = Field(default=0, ge=0)
    """Seed of all random draws."""


class Plan(Section):
    """[plan]: options of the replacement plan."""

    new_pipe: dict[str, str | bool | float] = {}
    """Covariates of a replacement, as `{ material = "PPU" }`. If unset, those of recently laid pipe."""


class Gate(Section):
    """[gate]: how large a change holds a run back from publication."""

    parameter_factor: float = Field(default=2, gt=1)
    """Hold a run when a headline parameter moves by more than this factor and its two intervals do not overlap."""
    rejected_jump: float = Field(default=0.05, gt=0)
    """Hold a run when the rejected share of a kind of input rises by more than this."""
    network_change: Positive = 0.1
    """Hold a run when changed files or settings move the total length, or the consumers reached, by over this share."""
    verdict_change: Positive = 0.1
    """Hold a run when changed files or settings change the verdicts of more than this share of the consumers."""


class Schedule(Section):
    """[schedule]: the time zone, and when the scheduled flows run."""

    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The utility's time zone: for schedules, for "today", and for input times that carry an offset. UTC if unset."""
    nightly: str = "0 2 * * *"
    """Cron line of the nightly recalibration."""
    season_close: str = "0 3 1 7 *"
    """Cron line of the season close."""
    audit: str = "0 4 * * 1"
    """Cron line of the trend audit."""
    quiet_days: int = Field(default=7, ge=0)
    """The nightly run, and `run --skip-quiet`, do nothing while no file or setting has changed and the published run is
    younger than this.
    """


class Store(Section):
    """[store]: how many runs are kept."""

    keep_runs: int = Field(default=0, ge=0)
    """Nightly runs to keep; 0 keeps all. The published run, runs published by hand and season runs always stay."""


class Report(Section):
    """[report]: the language, title and method of reports and exports."""

    lang: Language = "en"
    """Language of the report, exports and findings: "en" or "ru"."""
    title: str = ""
    """Name of the utility in titles."""
    method: Literal["calibrated", "rd7", "order212"] | None = None
    """The method that the chapter adopts.

    If unset: calibrated, or rd7 where the records show no gain from replacement.
    """
    synthetic: bool = False
    """Marks every output as based on synthetic data."""


class Input(Section):
    """One [[input]] block: how to read the tables that it matches."""

    files: str = "*"
    """File name or pattern, with or without its folder under inbox/."""
    sheets: str = "*"
    """Sheet name or pattern."""
    headers: list[str] = []
    """A layout: the block applies to the tables that have exactly these headers, in any order."""
    confirmed: bool = False
    """Use only the columns that this block maps, and those with heatrel's own names. `heatrel confirm` sets it."""
    kind: Kind | None = None
    """What the files hold, or "ignore". Recognised from the header if unset."""
    columns: dict[str, str] = {}
    """heatrel's column name = the file's header. The name may end in a unit, as `length_m` does."""
    keep: dict[str, list[str | int | float]] = {}
    """Use only rows whose cell under this header is one of these values."""
    left_out: dict[str, list[str]] = {}
    """The values that `keep` is known to leave out of a journal. In a confirmed layout, another one holds the run."""
    values: dict[str, dict[str, str]] = {}
    """The file's own words for a column's values, as `{ kind = { "ГИ" = "pressure_test" } }`.

    The column's header may be written in place of its name.
    """
    date_order: Literal["dmy", "mdy"] | None = None
    """How to read 01/02/2024."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where 1,234 could be read both ways."""
    encoding: str | None = None
    """Text encoding, such as "cp1251"."""
    ignore: list[str] = []
    """Headers of columns to ignore, even if they look like columns that heatrel uses."""
    ages_counted_in: int | None = Field(default=None, ge=1900, le=2199)
    """The year in which a column of ages was counted. If unset, the year in its header, or else the as-of date."""
    length_of: Literal["route", "both_pipes"] | None = None
    """What a length measures: the route, or supply and return added together, which is halved."""
    header_row: int | None = Field(default=None, ge=1)
    """The row in which the header starts, if heatrel takes another."""
    use: Literal["all", "shapes"] | None = None
    """`shapes` for a layer that only draws another table's segments; `all` for a log that repeats no journal."""

    @model_validator(mode="after")
    def _aimed(self) -> Self:
        if not (self.model_fields_set & {"files", "sheets"} or self.headers):
            raise ValueError("say which tables it is for, with files, sheets or headers")
        if self.confirmed and not (self.headers and self.kind):
            raise ValueError("a confirmed block needs its headers and its kind")
        return self


class Settings(Section):
    """The whole of heatrel.toml."""

    records: Records = Records()
    season: Season = Season()
    network: Network = Network()
    hydraulics: Hydraulics = Hydraulics()
    buildings: Buildings = Buildings()
    norm: Norm = Norm()
    model: Model = Model()
    plan: Plan = Plan()
    gate: Gate = Gate()
    schedule: Schedule = Schedule()
    store: Store = Store()
    report: Report = Report()
    input: list[Input] = []


def section_of(name: str) -> type[Section]:
    """Give the class of the section with this name. For "input", which is a list, it is the class of one block."""
    annotation: Any = Settings.model_fields[name].annotation
    section: type[Section] = (get_args(annotation) or (annotation,))[0]
    return section


def _explain(error: Any) -> str:
    """Turn one pydantic validation error into a sentence for the user."""
    location = error["loc"]
    place = ".".join(f"#{part + 1}" if isinstance(part, int) else part for part in location)
    if error["type"] != "extra_forbidden":
        return f"{place}: {error['msg'].removeprefix('Value error, ')}."
    key = location[-1]
    owners = [name for name in Settings.model_fields if key in section_of(name).model_fields]
    if owners:
        return f"unknown key '{place}'. It belongs under [{owners[0]}]."
    known = section_of(location[0]).model_fields if len(location) > 1 else Settings.model_fields
    return f"unknown key '{place}'. {suggest(key, known)}"


def parse_settings(source: str) -> Settings:
    """Parse and validate the text of heatrel.toml. Raises InputError, with a line for each bad setting."""
    try:
        return Settings.model_validate(tomllib.loads(source))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{FILE_NAME}: {error}. Put text in quotes and write decimals with a point.") from None
    except ValidationError as error:
        raise InputError("\n".join(f"{FILE_NAME}: {_explain(each)}" for each in error.errors())) from None


def settings_source(workspace: Path) -> str:
    """Read the text of heatrel.toml, in UTF-8 or UTF-16 (Notepad saves either). Empty if there is no such file."""
    path = workspace / FILE_NAME
    raw = path.read_bytes() if path.is_file() else b""
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text. Save it again with the encoding UTF-8.") from None


def load_settings(workspace: Path) -> Settings:
    """Read a workspace's settings. Without a heatrel.toml they are the defaults."""
    return parse_settings(settings_source(workspace))
