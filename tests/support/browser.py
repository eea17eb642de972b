"""The system's Chromium, headless."""

import shutil
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import async_playwright

_AXE = Path(__file__).parents[2] / ".venv/node_modules/axe-core/axe.min.js"
# All rules that axe-core runs by default, and the size of touch targets.
_RUN_AXE = """async () => {
    const { violations } = await axe.run({ rules: { "target-size": { enabled: true } } });
    return violations.flatMap(({ id, nodes }) =>
        nodes.map((node) => `${id}: ${node.target}: ${node.failureSummary}`));
}"""

# Left alone, Chromium calls home at each start. Only loopback can be reached at all.
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP readerd.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@asynccontextmanager
async def chromium():
    """In it, the name readerd.test stands for 127.0.0.1."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "chromium is not on PATH; `make test` installs it"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            await browser.close()


async def accessibility_faults(page):
    """What axe-core finds on the page as it is now, in light and in dark."""
    assert _AXE.exists(), "npm's axe-core is missing; `make test` installs it"
    if not await page.evaluate("'axe' in window"):
        await page.evaluate(_AXE.read_text())
    faults = []
    for scheme in ("dark", "light"):
        await page.emulate_media(color_scheme=scheme)
        faults += [f"{scheme}: {fault}" for fault in await page.evaluate(_RUN_AXE)]
    return faults
