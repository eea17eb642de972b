"""The broker, and the extras that outputs need."""

from readerd.cli.checkup import Report
from readerd.config.model import Config
from readerd.diagnosis.finding import Finding
from readerd.errors import UnsupportedError
from readerd.extras import has_extra, require_extra


async def check_outputs(config: Config) -> Report:
    report: Report = []
    for output in ("http", "mqtt"):
        try:
            if getattr(config, output) is not None:
                require_extra(output)
        except UnsupportedError as error:
            report.append((output, Finding("fault", str(error))))
    if config.mqtt is not None and has_extra("mqtt"):
        from readerd.service.mqtt import check_broker

        finding = Finding("ok", "it accepts the login")
        if cause := await check_broker(config.mqtt):
            finding = Finding("fault", cause, "check that it runs, and the settings under 'mqtt'")
        report.append(("broker", finding))
    return report
