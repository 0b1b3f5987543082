"""All groups of settings, one per table of `fleetbid.toml`."""

from datetime import date
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator

from domain.errors import suggestion
from domain.market.format_steps import BID_FORMATS, within_formats
from domain.market.rules import MarketRules
from domain.market.services import Service, ServiceName
from domain.section import Section
from domain.settings.bidding import BidSettings, DispatchSettings, SolverSettings
from domain.settings.fleet import FleetSettings
from domain.settings.forecasting import ForecastSettings, ScenarioSettings
from domain.settings.formats import FormatSettings, ParticipantSettings, ProfileSettings
from domain.settings.ingest import IngestSettings
from domain.settings.known_sessions import SdirSettings
from domain.settings.operations import BackfillSettings, ServeSettings
from domain.settings.sources import FetchSettings
from domain.settings.studies import CapacityRatioSettings, ChanceSettings, SmpcSettings


class Settings(Section):
    seed: int = Field(0, ge=0)
    """Seeds every random draw."""
    services: dict[ServiceName, Service] = Field(default_factory=dict, max_length=100)
    """The market's reserve services, by name."""
    market: MarketRules
    fleet: FleetSettings = FleetSettings()
    ingest: IngestSettings = IngestSettings()
    fetch: FetchSettings = FetchSettings()
    forecast: ForecastSettings = ForecastSettings()
    scenarios: ScenarioSettings = ScenarioSettings()
    bid: BidSettings = BidSettings()
    participant: ParticipantSettings = ParticipantSettings()
    formats: FormatSettings = FormatSettings()
    solver: SolverSettings = SolverSettings()
    dispatch: DispatchSettings = DispatchSettings()
    profiles: ProfileSettings = ProfileSettings()
    backfill: BackfillSettings = BackfillSettings()
    serve: ServeSettings = ServeSettings()
    sdir: SdirSettings = SdirSettings()
    chance: ChanceSettings = ChanceSettings()
    capacity_ratio: CapacityRatioSettings = CapacityRatioSettings()
    smpc: SmpcSettings = SmpcSettings()

    @field_validator("market", mode="before")
    @classmethod
    def _with_catalogue(cls, market: Any, info: ValidationInfo) -> Any:
        if not isinstance(market, dict):
            return market
        if "services" not in info.data:  # They have a fault of their own, which is the one to report.
            return market | {"services": ()}
        return market | {"catalogue": info.data["services"]}

    @field_validator("bid")
    @classmethod
    def _names_formats(cls, bid: BidSettings) -> BidSettings:
        for name in bid.formats:
            if name not in BID_FORMATS:
                raise ValueError(f"there is no bid format {name[:60]!r}. {suggestion(name, BID_FORMATS)}")
        return bid.model_copy(update={"formats": tuple(sorted(set(bid.formats)))})

    @property
    def fleet_timezone(self) -> str:
        """The zone of session times that carry no offset."""
        return self.fleet.timezone or self.market.timezone

    def on(self, day: date) -> Self:
        """These settings with the market's rules as they stood on a delivery day, in the steps of `bid.formats`."""
        return self.model_copy(update={"market": within_formats(self.market.on(day), self.bid.formats)})
