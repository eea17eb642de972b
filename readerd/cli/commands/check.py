import json
from pathlib import Path

import click

from readerd.cli.options import config_option, json_option
from readerd.cli.terminal import say
from readerd.config.ineffective_settings import ineffective_settings
from readerd.config.load import load_config
from readerd.config.secret import mask_urls
from readerd.service.daemon import with_default_paths


@click.command("check")
@config_option
@json_option
def command(config_path: Path, as_json: bool) -> None:
    """Validate a configuration, without opening any port.

    It warns of settings that have no effect. With --json, print the settings in effect, with
    secrets masked.
    """
    config = load_config(config_path, strict=True)
    for warning in ineffective_settings(config):
        say(f"{config_path}: warning: {warning}")
    if as_json:
        settings = with_default_paths(config).model_dump(mode="json")
        click.echo(json.dumps(_masked(settings), indent=2))
    else:
        say(f"{config_path}: ok")


def _masked(value: object) -> object:
    """Settings that are declared as secrets mask themselves; a URL may hold one too."""
    if isinstance(value, dict):
        return {name: _masked(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_masked(item) for item in value]
    return mask_urls(value) if isinstance(value, str) else value
