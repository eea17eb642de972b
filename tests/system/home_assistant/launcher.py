"""Starts Home Assistant with only the configured integrations. It runs under its own Python."""

import sys

from homeassistant import bootstrap
from homeassistant.__main__ import main

# These include the front end and the cloud, whose packages are not installed.
bootstrap.DEFAULT_INTEGRATIONS.clear()
bootstrap.CRITICAL_INTEGRATIONS.clear()
sys.exit(main())
