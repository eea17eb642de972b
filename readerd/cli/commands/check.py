import json
from pathlib import Path

import click

from readerd.cli.options import config_option, json_option
from readerd.cli.terminal import say
from readerd.config.secret import mask_urls
from readerd.diagnosis.doctor.config_checks import check_configuration
from readerd.diagnosis.systemd_unit import service_view
from readerd.errors import ConfigError
from readerd.service.daemon import with_default_paths


@click.command("check")
@config_option
@json_option
def command(config_path: Path, as_json: bool) -> None:
    """Validate a configuration and its tag list, without opening any port.

    It warns of settings that have no effect. With --json, print the settings in effect, with
    secrets masked. Under root, it checks the systemd service's configuration with the service's
    user, folders and credentials.
    """
    with service_view(config_path, say) as service:
        config, report = check_configuration(config_path, service, strict=True)
        settings = config and with_default_paths(config).model_dump(mode="json")
    faults = [one for _, one in report if one.level == "fault"]
    if faults:
        raise ConfigError("\n".join("; ".join(filter(None, [f.text, f.remedy])) for f in faults))
    for subject, finding in report:
        if finding.level == "warning" and subject != "secrets":
            say(f"{config_path}: warning: {finding.text}")
    if as_json:
        click.echo(json.dumps(_masked(settings), indent=2))
    else:
        say(f"{config_path}: ok")


def _masked(value: object) -> object:
    """Masks the logins in URLs. Settings that are declared as secrets are masked already."""
    if isinstance(value, dict):
        return {name: _masked(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_masked(item) for item in value]
    return mask_urls(value) if isinstance(value, str) else value
