"""The settings of markets' own bid formats and of chargers' profiles: who sends them, and their codes."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal
from uuid import NAMESPACE_URL, UUID, uuid5

from pydantic import AfterValidator, Field, StringConstraints, ValidationInfo, field_validator

from domain.market.services import ServiceName
from domain.section import Section
from domain.settings.operations import http_url


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("write it on one line, without control characters")
    return text.strip()


Name = Annotated[str, StringConstraints(max_length=60), AfterValidator(_one_line)]
Code = Annotated[str, StringConstraints(pattern=r"^[A-Z][0-9A-Z]{2}$")]
Area = Annotated[str, StringConstraints(pattern=r"^[0-9A-Z-]{1,18}$")]


class ParticipantSettings(Section):
    """Who sends the files of `bid.formats`. Nothing here changes a bid."""

    id: Name = ""
    """Your code at the market, such as an EIC. nordic-fcr needs it."""
    resource: Name = ""
    """The name under which the fleet is registered. ercot needs it to offer reserve."""
    portfolio: Name = ""
    """Your portfolio at the exchange. nord-pool needs it."""

    def uuid(self, *parts: object) -> UUID:
        """An identifier that is the same whenever this sender names the same thing."""
        return uuid5(NAMESPACE_URL, "\n".join(map(str, ("fleetbid", self.id, self.resource, *parts))))

    def bid_uuid(self, service: str, product: str, start: datetime, rank: int = 0) -> UUID:
        """Of a reserve bid. `product` is the plain name, and `rank` counts a block's bids from the cheapest."""
        return self.uuid(service, product, f"{start.astimezone(UTC):%Y-%m-%dT%H:%M}", rank)


class _Codes(Section):
    @field_validator("*", mode="before")
    @classmethod
    def _beside_the_defaults(cls, value: Any, info: ValidationInfo) -> Any:
        """Setting one entry of a table keeps its others."""
        default = cls.model_fields[str(info.field_name)].default
        return default | value if isinstance(default, dict) and isinstance(value, dict) else value


class ErcotCodes(_Codes):
    bid_id: str = Field("fleetbid", pattern=r"^[a-zA-Z0-9][a-zA-Z0-9_-]{0,10}[a-zA-Z0-9]$")
    """The bidID of energy bids. Projects that share a scheduling entity and a node need one each."""
    up: dict[ServiceName, Literal["REGUP", "RRSPF", "RRSFF", "RRSUF", "ONNS", "ECRS"]] = Field(
        {"regulation": "REGUP", "rrs": "RRSPF", "ecrs": "ECRS", "non-spin": "ONNS"}, max_length=100
    )
    """The element that holds each upward service's price."""
    down: dict[ServiceName, Literal["REGDN"]] = Field({"regulation": "REGDN"}, max_length=100)
    """The element that holds each downward service's price."""
    block: Literal["VARIABLE", "FIXED"] = "VARIABLE"
    """Whether a reserve step may be awarded in part (VARIABLE) or only whole (FIXED)."""


class NordicCodes(_Codes):
    receiver: Name = Field("10X1001A1001A248", min_length=1, max_length=16)
    """The EIC of the system operator. The default is Energinet's."""
    zones: dict[Name, Area] = Field({"DK2": "10YDK-2--------M"}, max_length=100)
    """The EIC of the bidding zone, by `market.node`."""
    domain: Area | None = None
    """The document's domain.mRID, such as a control area. Unset, the bidding zone."""
    acquiring_domain: Area | None = None
    """Each bid's acquiring_Domain.mRID. Unset, the bidding zone."""
    coding_scheme: Code = "A01"
    """The codingScheme of `participant.id`: A01 for an EIC, A10 for a GLN."""
    document_type: Code = "A24"
    """The document's type."""
    process_type: Code = "A52"
    """The document's process.processType."""
    sender_role: Code = "A46"
    """The market role of the sender and the subject."""
    receiver_role: Code = "A04"
    """The market role of the receiver."""
    auction: Name = Field("FCR", min_length=1)
    """The auction.mRID of a service that `auctions` does not list."""
    auctions: dict[ServiceName, Name] = Field({}, max_length=100)
    """The auction.mRID by service, such as { fcr-n-early = "FCR_1" }."""
    business_types: dict[str, Code] = Field(
        {"reserve_symmetric": "C26", "reserve_up": "C27", "reserve_down": "C27"}, max_length=3
    )
    """The businessType by product."""
    directions: dict[str, Code] = Field(
        {"reserve_symmetric": "A03", "reserve_up": "A01", "reserve_down": "A02"}, max_length=3
    )
    """The flowDirection.direction by product."""
    product_types: dict[str, Code | Literal[""]] = Field(
        {"reserve_symmetric": "", "reserve_up": "Z02", "reserve_down": "Z02"}, max_length=3
    )
    """The marketProductType by product: Z02 for dynamic, Z03 for static, empty for none."""
    divisible: Literal["A01", "A02"] = "A02"
    """Whether a bid may be accepted in part (A01) or only whole (A02)."""
    agreement_type: Code | Literal[""] = "A13"
    """Each bid's marketAgreement.type; empty for none."""


class NordPoolCodes(_Codes):
    auctions: dict[str, Name] = Field({"15": "NOR_QH_DA_1", "60": "NOR_H_DA_1"}, max_length=10)
    """What the ids of the auction and its contracts begin with, by `market.energy_minutes`."""
    area: Name | None = None
    """The areaCode. Unset, `market.node`."""
    contracts: dict[date, Annotated[tuple[Name, ...], Field(max_length=300)]] = Field({}, max_length=100)
    """A delivery day's contract ids in the order of time, as the auction lists them. Other days count from 01."""


class FormatSettings(Section):
    """The codes in the files of `bid.formats`. Nothing here changes a bid."""

    ercot: ErcotCodes = ErcotCodes()
    nordic_fcr: NordicCodes = NordicCodes()
    nord_pool: NordPoolCodes = NordPoolCodes()


class ProfileSettings(Section):
    """The charging profiles of `dispatch --format`."""

    unit: Literal["W", "A"] = "W"
    """Limits are the total power (W) or the current on each phase (A)."""
    phases: int | None = Field(None, ge=1, le=3)
    """The phases of a car whose row gives none."""
    voltage: float | None = Field(None, ge=100, le=1000)
    """The volts from phase to neutral of a car whose row gives none."""
    lapse_minutes: int = Field(5, ge=1, le=120)
    """A profile lapses to full power, or to its share of a site's limit, this long after its interval ends."""
    site_chargers: dict[str, Annotated[int, Field(ge=1, le=100_000)]] = Field(default_factory=dict, max_length=100_000)
    """How many cars can charge at once at each limited site, such as { depot = 12 }. Unlisted, its known chargers."""
    stack_level: int = Field(1, ge=0, le=1000)
    """The stackLevel of OCPP profiles. It may not be above the chargers' highest."""
    response_url: Annotated[str, StringConstraints(max_length=200), AfterValidator(http_url)] = Field("", repr=False)
    """Where an OCPI operator is to post the charger's answer. The session's id is added to its path."""
