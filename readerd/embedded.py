"""`readerd.start`: a hub in the caller's own process."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio

from readerd.api.hub import Hub
from readerd.config.load import Source, load_config
from readerd.core.engine import open_engine
from readerd.diagnosis.offline_reason import Explainer


@asynccontextmanager
async def start(config: Source) -> AsyncIterator[Hub]:
    """Runs the readers of a YAML file, or of a mapping of the same shape.

    This process owns the ports. It opens no socket, and the journal is in memory unless the
    configuration names a path. A subscription made before the next `await` misses nothing.
    Raises ConfigError for a bad configuration, and JournalError if the journal cannot be opened.
    """
    settings = await anyio.to_thread.run_sync(load_config, config)
    async with open_engine(settings, Explainer().explain) as engine:
        engine.start_readers()
        yield Hub(engine)
