"""The `[stream]` table."""

from typing import Annotated, Literal

from msgspec import Meta, field

from .section import Section


def _ratio(description: str) -> Meta:
    return Meta(gt=1, le=1e15, description=description)


def _seconds(description: str, least: float = 0) -> Meta:
    return Meta(ge=least, le=86_400, description=description)


class GuardSettings(Section, frozen=True, kw_only=True):
    """What stops a bad feed. A ratio of 2 is a price doubled or halved."""

    wild_index_ratio: Annotated[
        float, _ratio("An index, or what follows one, that moves this much needs a second tick.")
    ] = 1.75
    wild_ratio: Annotated[float, _ratio("The same for any other price.")] = 2.4
    wild_vix_ratio: Annotated[float, _ratio("The same for the VIX and its futures.")] = 4.0
    wild_ratio_days: Annotated[
        float,
        Meta(gt=0, description="After a longer gap, those moves grow as the root of its length."),
    ] = 30.0
    least_scale: Annotated[
        float,
        Meta(gt=0, description="A future that can go negative is judged as if priced this high."),
    ] = 50.0
    suspect_ratio: Annotated[
        float, _ratio("On a busy feed, a move this large waits for the next tick or the hold.")
    ] = 1.15
    busy_ticks: Annotated[
        int, Meta(ge=1, description="A feed is busy after this many ticks in a row with no pause.")
    ] = 20
    pause_seconds: Annotated[float, _seconds("A longer gap between ticks is a pause.")] = 5.0
    hold_seconds: Annotated[float, _seconds("How long a held tick waits for the next.")] = 2.0
    max_jump_days: Annotated[
        float, Meta(gt=0, description="An event this far past event time is refused.")
    ] = 360.0
    jump_confirmations: Annotated[
        int, Meta(ge=1, description="After this many such events in a row, the next is believed.")
    ] = 3
    live_seconds: Annotated[
        float,
        _seconds("A feed is live once its stamps have kept to the machine's clock this long.", 1),
    ] = 60.0
    live_ahead_minutes: Annotated[
        float, Meta(gt=0, description="On a live feed, an event further ahead is refused.")
    ] = 10.0
    max_ahead_days: Annotated[
        float,
        Meta(
            gt=0,
            description="An event this far past the machine's clock is always refused. "
            "The default allows simulated time; set 0.01 on a live feed.",
        ),
    ] = 3650.0


class KafkaSettings(Section, frozen=True, kw_only=True):
    """The connection. Passwords are never settings: they come from the environment or a file."""

    prefix: Annotated[
        str,
        Meta(pattern=r"^[A-Za-z0-9._-]{0,200}$", description="Goes before every topic's name."),
    ] = "marginwatch."
    partitions: Annotated[
        int,
        Meta(ge=1, le=1024, description="Shares of the house, and so the most workers. Set once."),
    ] = 12
    replication: Annotated[
        int, Meta(ge=0, le=9, description="Copies of a new topic; 0 is one a broker, up to 3.")
    ] = 0
    connect_seconds: Annotated[
        float, _seconds("How long a command tries to reach the broker at its start.", 1)
    ] = 10.0
    session_seconds: Annotated[
        float, _seconds("A worker that is silent this long loses its partitions.", 1)
    ] = 6.0
    security: Annotated[
        Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"],
        Meta(description="PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL."),
    ] = "PLAINTEXT"
    mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"],
        Meta(description="For SASL: PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512."),
    ] = "PLAIN"
    username: Annotated[str, Meta(description="For SASL.")] = ""
    password_file: Annotated[
        str, Meta(description="Holds the SASL password, unless KAFKA_PASSWORD is set.")
    ] = ""
    ca_file: Annotated[
        str, Meta(description="PEM certificates to trust; by default the system's.")
    ] = ""
    certificate_file: Annotated[str, Meta(description="A PEM client certificate.")] = ""
    key_file: Annotated[str, Meta(description="Its key, if not in the same file.")] = ""


class StreamSettings(Section, frozen=True, kw_only=True):
    """Running the agents."""

    window_ms: Annotated[
        float,
        Meta(ge=0, le=1e12, description="Event time between a replay's reports; 0 is each event."),
    ] = 100.0
    reject_after_seconds: Annotated[
        float, _seconds("On Kafka, an event waits this long for its reference data, unreported.")
    ] = 3.0
    keep_waiting_seconds: Annotated[
        float, _seconds("It is then rejected, but still applies if that data comes within this.")
    ] = 600.0
    max_waiting_megabytes: Annotated[
        float, Meta(ge=0, description="Past this, a further such event is rejected at once.")
    ] = 64.0
    close_wait_seconds: Annotated[
        float, _seconds("On Kafka, a close or an exercise waits this long for the other topics.")
    ] = 2.0
    checkpoint_seconds: Annotated[
        float, _seconds("The longest time between checkpoints, while events arrive.", 0.1)
    ] = 300.0
    checkpoint_events: Annotated[
        int, Meta(ge=1, description="The most events between checkpoints.")
    ] = 500_000
    accept_lost_input: Annotated[
        bool, Meta(description="Go on when unread input has expired from Kafka, and not stop.")
    ] = False
    ready_lag: Annotated[
        int, Meta(ge=0, description="A worker that is more events behind is not ready.")
    ] = 100_000
    log_format: Annotated[
        Literal["json", "text"], Meta(description="A worker's log lines: json or text.")
    ] = "json"
    guards: GuardSettings = field(default_factory=GuardSettings)
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
