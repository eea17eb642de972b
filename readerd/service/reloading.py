"""Reloads the configuration of a running daemon."""

from collections.abc import Callable

import anyio

from readerd.config.model import Config
from readerd.core.engine import RELOADABLE, Engine
from readerd.errors import ReaderdError
from readerd.log import get_logger
from readerd.service.switches import prepare_reload

LOAD_TIMEOUT = 20.0


async def reload(engine: Engine, load: Callable[[], Config]) -> bool:
    """Applies what `load` returns. If that fails, logs why, changes nothing and returns False."""
    log, refused = get_logger(), "not reloaded; the running configuration stays"
    try:
        with anyio.fail_after(LOAD_TIMEOUT):
            new = await anyio.to_thread.run_sync(load, abandon_on_cancel=True)
        await prepare_reload(engine, new)
    except ReaderdError as error:
        for cause in str(error).splitlines():
            log.error(refused, cause=cause)
        return False
    except TimeoutError:
        log.error(refused, cause=f"reading the file or a secret took over {LOAD_TIMEOUT:g} s")
        return False
    except Exception:  # a plug-in's settings may raise anything
        log.exception(refused)
        return False
    old = engine.config
    await engine.reconfigure(new)
    changes = {
        "added": [name for name in new.readers if name not in old.readers],
        "removed": [name for name in old.readers if name not in new.readers],
        "changed": [name for name, now in new.readers.items() if old.readers.get(name, now) != now],
    }
    log.info("reloaded", **{how: ", ".join(names) for how, names in changes.items() if names})
    if fixed := [
        name
        for name in Config.model_fields
        if name not in RELOADABLE and getattr(new, name) != getattr(old, name)
    ]:
        log.warning("these settings take effect only after a restart", settings=", ".join(fixed))
    return True
