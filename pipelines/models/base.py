"""What a model is. The stages know models only through these types."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr

from pipelines.features.spectral import Basis
from pipelines.models.cautions import DAYS_FITTED_APART, Cautions
from pipelines.models.data import Targets, Training
from pipelines.models.exhibits import Exhibit
from pipelines.options import Options
from pipelines.sampling.settings import Sampler, named_rng
from pipelines.spans import Span


@dataclass(frozen=True)
class Needs:
    """The inputs that a model uses besides the readings.

    A reading that lacks the model value or a covariate that its model needs is left out, and counted.
    """

    lags: bool = True  # the model value at the monitors, from a grid or a matched table
    bands: Basis | None = None
    whole_grid: bool = False
    covariates: bool = False
    polygons: bool = False
    min_sites: int = 5
    secondary: bool = False  # the second network, if the run has one
    lags_optional: bool = False  # it does without `lags` in a run that has no model output

    @property
    def uses_field(self) -> bool:
        """Whether model output enters the fit, in a run that has some."""
        return bool(self.lags or self.bands or self.whole_grid)

    @property
    def requires_field(self) -> bool:
        return bool(self.bands or self.whole_grid or (self.lags and not self.lags_optional))


@dataclass(frozen=True)
class Fit:
    """A fit as it is stored: ArviZ's groups, of which a method without parameters may have none.

    `posterior`, `sample_stats` and `log_likelihood` lead with the dimensions `chain` and `draw`.
    `log_likelihood` holds `value(chain, draw, reading)`, on the transformed scale, and may be thinned.
    Where its terms are not those of `Training.readings`, it has a `pollutant(reading)` coordinate.
    A term is the density of a reading at a site that is left out. Where a model's paper conditions on that
    site's own effects, `conditional_log_likelihood` holds those terms in the same form.
    """

    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    ess_min: float = np.nan
    rhat_max: float = np.nan
    converged: bool = True
    notes: tuple[str, ...] = ()  # sentences that the user should see
    geweke_max: float = np.nan
    shortfall: str = ""  # the measures of convergence that failed, and for which parameters

    @property
    def draw_count(self) -> int:
        sizes = self.groups["posterior"].sizes if "posterior" in self.groups else {}
        return sizes.get("chain", 1) * sizes.get("draw", 1)

    def draws(self, name: str) -> np.ndarray:
        """A posterior variable with its chains joined, end to end, on the first axis."""
        values = self.groups["posterior"][name].values
        return values.reshape(self.draw_count, *values.shape[2:])


@dataclass(frozen=True)
class Block:
    """The predictive draws that are made at one time."""

    fractions: np.ndarray  # in [0, 1): how far through the posterior sample each draw lies
    seed: tuple[object, ...]

    def __len__(self) -> int:
        return len(self.fractions)

    def rows(self, fit: Fit) -> np.ndarray:
        """The posterior draw behind each predictive draw, as an index into `Fit.draws`."""
        return (self.fractions * fit.draw_count).astype(int)

    def rng(self, *names: object) -> np.random.Generator:
        """The same names give the same stream: name the day for what is new each day, and not otherwise."""
        return named_rng(*self.seed, *names)

    def common_rng(self, *names: object) -> np.random.Generator:
        """A stream that all of a model's periods and blocks share, for errors that outlast a period."""
        return named_rng(*(name for name in self.seed[:-1] if not isinstance(name, Span)), *names)


class Stays(NamedTuple):
    """Runs of days at some of the targets."""

    place: np.ndarray  # an index among the targets
    first: np.ndarray  # datetime64[D]
    last: np.ndarray

    def on(self, day: date) -> np.ndarray:
        """The indices of the stays that include the day."""
        return np.flatnonzero((self.first <= np.datetime64(day)) & (np.datetime64(day) <= self.last))


class MapLayer(NamedTuple):
    values: np.ndarray  # (place,)
    long_name: str
    units: str


class Predictor(ABC):
    """Draws at one set of targets. A block's draws are joint over places, days and pollutants.

    Calls come in any order, and the same call gives the same numbers. `draw` may be called from several
    threads at once, each with a block of its own.
    """

    @abstractmethod
    def draw(self, day: date, block: Block) -> np.ndarray:
        """Concentrations (pollutant, place, draw) for the step that starts on `day`; NaN where unknown."""

    def draw_areas(self, day: date, block: Block, place_draws: np.ndarray) -> np.ndarray | None:
        """Concentrations (pollutant, area, draw), or None for the weighted means of the cells' draws."""
        return None

    def layers(self, day: date) -> dict[str, MapLayer]:
        """Further variables for the map, such as the lag reach."""
        return {}

    def blocks(self, draws: int, places: int, *seed: object) -> list[Block]:
        """The blocks that suit this predictor. Name the fit's period in the seed, as a `Span`."""
        return blocks(draws, places, *seed)

    def totals(self, stays: Stays, days: Sequence[date], block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Sums (pollutant, stay, draw) over those of the days that have a value, and their number."""
        sums = counts = None
        for day in (day for day in days if len(stays.on(day))):
            present = stays.on(day)
            draws = self.draw(day, block)[:, stays.place[present]]
            if sums is None or counts is None:
                sums = np.zeros((len(draws), len(stays.place), len(block)), np.float32)
                counts = np.zeros(sums.shape[:2], int)
            known = np.isfinite(draws).all(axis=2)
            sums[:, present] += np.where(known[..., None], draws, 0)
            counts[:, present] += known
        if sums is None or counts is None:
            sums = np.zeros((1, len(stays.place), len(block)), np.float32)
            counts = np.zeros(sums.shape[:2], int)
        return sums, counts


class Model(Options, ABC):
    """A method. Its fields are its options in the YAML file."""

    multivariate: ClassVar[bool] = False  # fits all the pollutants together, rather than each in turn
    has_intervals: ClassVar[bool] = True  # without them, every block is a single draw
    forecasts: ClassVar[bool] = False  # predicts days after the last reading
    joint_over_periods: ClassVar[bool] = False  # draw k is joint over the days of all its fits
    accepts_proxy: ClassVar[bool] = True  # the grid may hold another quantity than the monitors measure

    @abstractmethod
    def needs(self) -> Needs: ...

    def periods(self, days: Sequence[date]) -> list[Span]:
        """The units of work: one fit is made to each."""
        return [Span(day, day) for day in days]

    def fitted_days(self, period: Span, read: Span) -> Span:
        """The days that a period's fit sees. `read` runs from the run's first day to its last reading."""
        return period

    def steps(self, period: Span) -> list[Span]:
        """What one prediction describes: a day, or the mean over several."""
        return [Span(day, day) for day in period.days]

    def fits_days_apart(self) -> bool:
        return type(self).periods is Model.periods

    def unusable_intervals(self) -> Cautions:
        """Those that are known to miss the truth too often, and why. A run that makes them says so."""
        return {"period means": DAYS_FITTED_APART} if self.has_intervals and self.fits_days_apart() else {}

    def member_names(self) -> tuple[str, ...]:
        """Other models of the run whose fits this one builds on."""
        return ()

    def revision(self, data: Training) -> object:
        """Empty while release 1's fit to these data is right. Any other value enters a fit's fingerprint."""
        return ()

    def corrected_terms(self, fitted: "Fitted") -> Mapping[str, xr.Dataset]:
        """A fit's log-likelihood groups anew, where release 1 stored the right draws with other terms."""
        return {}

    @abstractmethod
    def fit(self, data: Training, sampler: Sampler, members: Mapping[str, "Fitted"]) -> Fit:
        """Raises FitError when these data cannot be fitted."""

    @abstractmethod
    def predict(self, fitted: "Fitted", targets: Targets) -> Predictor: ...

    def exhibits(self, fitted: "Fitted") -> list[Exhibit]:
        """What this model has to show besides its scores. Each becomes a CSV file and a figure."""
        return []

    def exhibit_choices(self) -> object:
        """What the exhibits depend on besides the fit. If it is not empty, it enters their fingerprint."""
        return ()

    def has_exhibits(self) -> bool:
        return type(self).exhibits is not Model.exhibits


class PeriodModel(Model):
    """A model that is fitted once, to all the days of the run."""

    def periods(self, days: Sequence[date]) -> list[Span]:
        return [Span(days[0], days[-1])]


@dataclass(frozen=True)
class Fitted:
    """A model with its fit and the data that it saw."""

    model: Model
    data: Training
    fit: Fit
    members: Mapping[str, "Fitted"] = field(default_factory=dict)

    def predictor(self, targets: Targets) -> Predictor:
        return self.model.predict(self, targets)


def blocks(draws: int, places: int, *seed: object) -> list[Block]:
    """Cut `draws` predictive draws, spread evenly over the posterior, into blocks of bounded memory."""
    size = int(np.clip(2**23 // max(places, 1), 64, 1024))
    fractions = (np.arange(draws) + 0.5) / draws
    return [Block(fractions[start : start + size], (*seed, start)) for start in range(0, draws, size)]
