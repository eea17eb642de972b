"""Prometheus metrics, made at each scrape from counts that the daemon keeps anyway."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily

from readerd.api.status import HubStatus, JournalStatus, OutputStatus, ReaderStatus, TagListStatus

# The help texts, by the field of ReaderStatus that holds the count.
_READER_COUNTERS = {
    "arrivals": "Tags that arrived.",
    "frames": "Valid frames from the reader.",
    "bad_frames": "Damaged frames and runs of noise.",
    "timeouts": "Requests that the reader did not answer in time.",
    "stray_departures": "Departures reported for tags that were not present.",
    "reconnects": "Times the reader came back online.",
    "command_errors": "Commands and card operations that failed.",
}
_BACKLOG = "Stored events that the broker has not acknowledged."
_CONNECTED = "1 while connected to the broker."


@dataclass(frozen=True)
class Snapshot:
    """The metrics at one moment. The event loop does not change it, so a thread can render it."""

    MEDIA_TYPE: ClassVar[str] = "text/plain; version=0.0.4; charset=utf-8"

    status: HubStatus

    def render(self) -> bytes:
        """Returns the metrics in Prometheus's text format."""
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        """Yields every metric. prometheus_client calls this."""
        info = GaugeMetricFamily("readerd_info", "Always 1.", labels=["node", "version"])
        info.add_metric([self.status.node, self.status.version], 1)
        yield info
        yield from _reader_metrics(self.status.readers)
        yield from _journal_metrics(self.status.journal)
        if self.status.tags:
            yield from _tag_list_metrics(self.status.tags)
        yield from _output_metrics(self.status.outputs)
        yield from ProcessCollector(registry=None).collect()


def _reader_metrics(readers: list[ReaderStatus]) -> Iterator[Metric]:
    labels = ["reader"]
    online = GaugeMetricFamily(
        "readerd_reader_online", "1 while the reader is online.", labels=labels
    )
    tags = GaugeMetricFamily(
        "readerd_reader_tags_present", "Tags on the reader now.", labels=labels
    )
    tampered = GaugeMetricFamily(
        "readerd_reader_tampered", "1 while the reader reports tampering.", labels=labels
    )
    commands = SummaryMetricFamily(
        "readerd_reader_command_seconds", "Time in commands and card operations.", labels=labels
    )
    for reader in readers:
        online.add_metric([reader.name], reader.state == "online")
        tags.add_metric([reader.name], len(reader.tags))
        tampered.add_metric([reader.name], reader.tampered)
        commands.add_metric([reader.name], reader.commands, reader.command_seconds)
    yield from (online, tags, tampered, commands)
    for field, meaning in _READER_COUNTERS.items():
        counter = CounterMetricFamily(f"readerd_reader_{field}", meaning, labels=labels)
        for reader in readers:
            counter.add_metric([reader.name], getattr(reader, field))
        yield counter


def _journal_metrics(journal: JournalStatus) -> Iterator[Metric]:
    yield _state("journal", ("ok", "stalled", "failing"), journal.state)
    for name, meaning, value in (
        ("last_seq", "The position of the newest stored event.", journal.last_seq),
        ("size_bytes", "The journal's size.", journal.size),
        ("unstored_events", "Events that went out unstored, and still are.", journal.unstored),
    ):
        yield GaugeMetricFamily(f"readerd_journal_{name}", meaning, value)


def _tag_list_metrics(tags: TagListStatus) -> Iterator[Metric]:
    yield _state("tag list", ("ok", "stale", "missing"), tags.state)
    yield GaugeMetricFamily("readerd_tag_list_tags", "Tags in the list in force.", tags.count)


def _state(part: str, states: tuple[str, ...], current: str) -> Metric:
    name = f"readerd_{part.replace(' ', '_')}_state"
    gauge = GaugeMetricFamily(name, f"1 for the state that the {part} is in.", labels=["state"])
    for state in states:
        gauge.add_metric([state], state == current)
    return gauge


def _output_metrics(outputs: list[OutputStatus]) -> Iterator[Metric]:
    healthy = {
        type: GaugeMetricFamily(f"readerd_{type}_ok", f"0 while the {type} fails.", labels=[type])
        for type in ("webhook", "switch")
    }
    backlog = GaugeMetricFamily(
        "readerd_webhook_backlog", "Stored events that wait for the webhook.", labels=["webhook"]
    )
    for output in outputs:
        if output.type == "mqtt":
            yield GaugeMetricFamily("readerd_mqtt_backlog", _BACKLOG, output.backlog)
            yield GaugeMetricFamily("readerd_mqtt_connected", _CONNECTED, output.state == "ok")
        if output.type in healthy:
            healthy[output.type].add_metric([output.name], output.state == "ok")
        if output.type == "webhook" and output.backlog is not None:
            backlog.add_metric([output.name], output.backlog)
    yield from (gauge for gauge in (*healthy.values(), backlog) if gauge.samples)
