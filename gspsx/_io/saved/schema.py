"""The saved format, written out. Nothing else decides what a file holds.

A file is a flat NetCDF dataset. Its attributes say what it is, and its variable ``gspsx_manifest`` holds one of
``Model``, ``Stage1``, ``Field`` or ``Network`` below, as JSON. The names here belong to the format, and stay when the
code's change.

A key may be added to a version, as ``NotRequired``, if a file without it means what it did. Any other change raises
``VERSION``, and adds a step to ``migrations`` and a folder to ``tests/saved``.
"""

from __future__ import annotations

from typing import Any, Literal, NotRequired, TypedDict

VERSION = 3

# The file's attributes, and the variable that holds the manifest.
VERSION_ATTRIBUTE = "gspsx_format_version"
KIND_ATTRIBUTE = "gspsx_kind"  # "Model", "Stage1", "Field" or "Network"
RELEASE_ATTRIBUTE = "gspsx_version"
MANIFEST = "gspsx_manifest"

ArrayName = str  # of a variable in the file
# A value as ``archive.plain`` spells it, with marks for the tuples, dictionaries and arrays that JSON lacks.
Plain = Any
# All the fields of one of the code's named tuples. To add or to rename one of those fields is to change the format.
Rule = dict[str, Any]


class Variable(TypedDict):
    """One variable of a user's dataset."""

    name: str
    stored: ArrayName
    dims: Plain
    kind: str  # a NumPy type, "cftime", "zone:" and the name of a time zone, or "json" for objects
    coordinate: bool
    attrs: Plain
    encoding: dict[str, str]
    chunks: NotRequired[list[list[int]]]  # their lengths along each dimension, for the data of a streamed field


class Dataset(TypedDict):
    """A user's dataset."""

    variables: list[Variable]
    levels: dict[str, list[str]]  # of each stacked dimension
    attrs: Plain


class Measured(TypedDict):
    """The observation model of a measured response."""

    transform: str  # a key of ``transforms.KINDS``
    parameters: dict[str, Any]  # the fields of that class
    floor: float | None
    ceiling: float | None
    piles: bool
    sure: float


class Counted(TypedDict):
    """The observation model of a counted response."""

    family: str  # a key of ``counts.FAMILIES``, or "classes" for the indicator of one class
    size: float | str | None  # the exposure or the trials, or the variable that holds them
    response: NotRequired[str]  # an indicator's class response
    label: NotRequired[str | int | float | bool | None]  # and its class


class Declarations(TypedDict):
    """What the data of a fit declared of their coordinates and responses."""

    attrs: dict[str, dict[str, str]]  # by variable: any of units, standard_name and axis
    crs: Plain  # the attributes of a CF grid mapping, or None


class Covariate(TypedDict):
    """How a covariate becomes features. Those of all the covariates stand side by side, in the order of the names."""

    name: str
    kind: Literal["number", "classes"]
    rule: Rule  # a Number or a Classes


class Fit(TypedDict):
    """A learner's fit without one fold: a sum of ramps, or else of trees. These are its shares of the joined arrays."""

    ramps: int
    trees: int
    nodes: int


class Learner(TypedDict):
    """One way of learning. The two last lists have an item for each fold."""

    name: str
    weight: float
    columns: list[int]  # the features that it sees. Its fits count their columns among these.
    levels: list[float]  # which are taken from the fits
    fits: list[Fit]


class LearnedTrend(TypedDict):
    """What a fit learned from its ``covariates=``."""

    covariates: list[Covariate]
    stacks: list[list[Learner]]  # for each response, or none
    sites: ArrayName  # (sites, coordinates)
    folds: ArrayName
    gaps: dict[str, list[list[float]]]  # by covariate: the means by response, and then the variances
    changing: list[str]  # the covariates whose slopes change by realization
    axes: dict[str, float]  # those that count as distance, in order, with the length of one unit of their feature
    ramp_columns: ArrayName | None  # the rest join the fits' arrays, if any fit has them
    ramp_lows: ArrayName | None
    ramp_highs: ArrayName | None
    ramp_slopes: ArrayName | None
    roots: ArrayName | None  # counted within the fit's nodes
    node_columns: ArrayName | None  # -1 for a leaf
    node_numbers: ArrayName | None  # a leaf's value, or the largest feature that goes left
    left_steps: ArrayName | None  # how many nodes further on the child lies
    right_steps: ArrayName | None


class SlopeLaw(TypedDict):
    """The normal law of k slopes over the realizations, in the terms' own units."""

    terms: list[str]
    mean: list[list[float]]  # (p, k)
    covariance: list[list[list[float]]]  # (p, k, k)
    least_scatter: list[list[float]] | None  # of the terms, with which a realization does without the law


class Specification(TypedDict):
    """All of a model but its randomness."""

    coords: list[str]
    responses: list[str]
    sphere: list[int] | None  # which coordinates are longitude and latitude
    centre: list[float] | None
    trend: str | list[str]
    shared_trend: bool
    observation: list[Measured | Counted]  # for each response
    declared: NotRequired[Declarations]
    learned: NotRequired[LearnedTrend]
    slopes: NotRequired[list[SlopeLaw]]
    units: NotRequired[list[float]]  # a divisor for each coordinate. Ranges and Stage I's points are in these units.
    of_inputs: NotRequired[bool]  # whether the fit found no map among the coordinates


class Kernel(TypedDict):
    """A kernel. No code is stored."""

    family: str  # the class's name
    built_in: bool
    values: Plain  # range, anisotropy and angle, then any shape parameter or attribute of a user's own


class Covariance(TypedDict):
    """Structures and a nugget."""

    kernels: list[Kernel]
    gammas: ArrayName  # (structures, p, p)
    nugget: ArrayName  # (p, p)
    floor_share: NotRequired[float]  # of each variance, added to the diagonal. Without the key it is 1e-10.


class Model(TypedDict):
    """A ``gx.Model``."""

    specification: Specification
    covariance: Covariance
    persistent: Covariance | None
    scale: Rule | None  # a ScaleRule
    widening: NotRequired[list[float]]  # of each response's standard deviations
    memories: NotRequired[list[Rule]]  # each response's Memory


class Program(TypedDict):
    """What fixes Stage I's program, besides the data."""

    form: Literal["full", "kronecker"]
    alpha: float | None
    alpha_constant: float
    relative_distances: bool
    bounds: list[float]
    solver: str
    tol: float


class SolvedBlock(TypedDict):
    """One block of Stage I. Its shares of the joined arrays follow those of the block before."""

    sites: int
    variables: int
    entries: int
    alpha: float
    backend: str
    status: str
    iterations: int
    gap: float
    seconds: float
    sparsity: float
    history: list[list[float]]  # iteration, seconds, gap


class Stage1(TypedDict):
    """A ``gx.Stage1``. Its arrays have the responses sorted by name, and divided by their scales."""

    specification: Specification
    origin: list[float]
    response_order: list[int]
    response_scales: list[float]
    program: Program
    sites: Dataset
    points: ArrayName  # (sites, axes), about the origin
    values: ArrayName  # (realizations, sites, p)
    gamma: ArrayName
    blocks: list[SolvedBlock]
    block_sites: ArrayName  # these five join the blocks' arrays
    block_variables: ArrayName
    rows: ArrayName
    columns: ArrayName
    precision: ArrayName


class Table(TypedDict):
    """A table with a name for each row."""

    index_name: str
    index: list[str]
    columns: list[str]
    rows: list[list[Any]]


class Report(TypedDict):
    """What a fit found, beyond its model."""

    parameters: Table | None
    candidates: Table | None
    refinement: str
    notes: list[str]
    reasons: list[str]


class BlocksOption(TypedDict):
    """The ``blocks=`` of a fit."""

    scheme: Literal["auto", "one", "random", "spatial", "labels"]
    size: int | None
    count: int | None
    labels: ArrayName | None


class Recipe(TypedDict):
    """The options of a fit, for ``cross_validate(refit=True)``. ``None`` stands for "auto"."""

    kernels: list[Kernel] | None
    nugget: bool
    program: Program
    blocks: BlocksOption
    algebra: str  # "auto", "exact" or "vecchia"
    neighbors: int | None
    refine: bool
    persistent: bool | None
    local_variance: bool | None
    paper: bool
    theta_bounds: Plain
    seed: int


class Quality(TypedDict):
    """By response: a standard deviation or the variable that holds them, and the variable that marks bounds."""

    errors: dict[str, float | str]
    censored: dict[str, str]
    robust: bool
    counted: NotRequired[dict[str, Counted]]


class Stream(TypedDict):
    """The sample that stands for chunked data."""

    dim: Plain
    length: int
    positions: list[int]


class Numerics(TypedDict):
    """How a field computes its results."""

    exact: bool | None  # None where the limits decide: for each chunk of the data, or once they have pseudo-values
    neighbours: Rule  # a NeighbourRule
    exact_limits: Rule
    stacked_limits: Rule
    spectral_limits: Rule | None
    iteration: Rule
    apart: NotRequired[Rule | None]  # an ApartRule. Without it, independent sets of responses are factored together.
    exact_responses: NotRequired[list[int]]  # whose sets are exact, although others are not
    sweeps: Rule
    distrust: Rule  # a DistrustRule
    quadrature: Rule


class Field(TypedDict):
    """A ``gx.Field``."""

    model: Model
    data: Dataset
    coords: list[str]
    responses: list[str]
    covariates: list[str]
    realization: str | None
    stream: Stream | None
    numerics: Numerics
    stage1: Stage1 | None
    stage2: Model | None
    report: Report | None
    recipe: Recipe | None  # None also for a fit with the user's own learner, which is code
    quality: Quality


class Series(TypedDict):
    """A network's data. Series number ``site * p + response`` counts the sites flat."""

    data: Dataset
    coords: list[str]
    responses: list[str]
    sphere: list[int] | None
    time: str | None
    step_dims: list[str]
    site_dims: list[str]
    step: float | None  # in months, days or the times' own numbers; None if the steps have no order
    monthly: bool
    from_first: NotRequired[bool]  # whether absent and later steps are labelled from the first time (so if missing)
    censored: NotRequired[dict[str, str]]
    trend: NotRequired[str | list[str]]
    directions: NotRequired[list[Rule]]  # the responses are their components, which the data lack
    table: NotRequired[dict[str, Any]]  # the columns that were declared as time, station, variable and value
    fixed: NotRequired[list[str]]  # the covariates with one value for each site
    changing: NotRequired[list[str]]  # and those that change in time


class Regression(TypedDict):
    """A block's series as linear functions of a few others. Each array has a row for each member."""

    spans: list[float]
    centres: ArrayName
    neighbours: ArrayName
    slopes: ArrayName


class Fallback(TypedDict):
    """The plain ways' shares in a block's fills, and their regressions."""

    shares: ArrayName
    reach: ArrayName
    on_values: Regression
    intercepts: ArrayName
    on_changes: Regression | None


class Rest(TypedDict):
    """The times of day at which series rest at their floor."""

    always: ArrayName
    days: int
    least: int


class NetworkBlock(TypedDict):
    """One block of a network."""

    series: int
    entries: int
    volatility: Rule
    passes: Rule
    shapes: list[ArrayName]  # (slots * terms, members), of the day and of the year, as far as the rhythm has them
    spread_by_slot: ArrayName | None
    fallback: Fallback | None


class NetworkModel(TypedDict):
    """A network's fit. The short lists have an item for each response."""

    lags: int
    alpha: float
    blend: float
    wanders: bool
    observation: list[Measured | Counted]
    level: Rule | None
    drift: Rule | None
    rest: Rest | None
    wildness: Rule | None
    calibration: list[list[float]]  # by the depth in a gap
    calibration_edges: list[int]  # the depths at which its classes begin
    most_doubt: float
    calibration_by_series: list[float] | None
    rmse: list[float]  # these three are of the cut-out gaps
    mae: list[float]
    scored: list[int]
    plain_rmse: list[list[float]]
    counts: ArrayName  # these two are by series
    constants: ArrayName
    blocks: list[NetworkBlock]
    members: ArrayName  # the rest join the blocks' arrays
    is_core: ArrayName
    coefficients: ArrayName  # (members, terms): a constant, each harmonic's cosine and sine, and any trend
    spreads: ArrayName
    places: ArrayName  # in the precision of standard anomalies over (step, member), with the oldest step first
    precision: ArrayName


class Term(TypedDict):
    """One covariate's part in a network's means."""

    covariate: Covariate
    centre: ArrayName  # these two are (1 or sites, width)
    scale: ArrayName
    usual: dict[str, ArrayName]  # each has a row for what the sites share, and then for any site's own values
    slopes: ArrayName  # (series, sources, inputs, 1 + spans)


class Effects(TypedDict):
    """What a network learned from covariates that change in time."""

    terms: list[Term]
    spans: list[float]
    trials: int
    rmse_without: list[float]


class BetweenSites(TypedDict):
    """The field between a network's sites."""

    model: Model
    numerics: Numerics


class Borrowing(TypedDict):
    """How a network fills the series that have little or no record."""

    covariates: list[str]
    short: list[int]
    error_ratio: float | None
    fields: list[BetweenSites]


class Network(TypedDict):
    """A ``gx.Network``."""

    series: Series
    rhythm: Rule
    wild: list[int]  # flat positions in (steps, series)
    model: NetworkModel
    field: BetweenSites | None
    borrowing: NotRequired[Borrowing]  # without it, ``field`` fills the empty series
    effects: NotRequired[Effects]
