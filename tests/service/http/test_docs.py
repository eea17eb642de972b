import re
from pathlib import Path

import yaml

from readerd.config.http import HttpSettings
from tests.support.http import COMMAND_TOKEN, TOKEN, served_door

PAGE = (Path(__file__).parents[3] / "docs/http.md").read_text()


def test_the_configurations_are_valid(tmp_path):
    (tmp_path / "http.token").write_text(TOKEN)
    (tmp_path / "command.token").write_text(COMMAND_TOKEN)
    examples = re.findall(r"```yaml\n(http:.*?)```", PAGE.replace("/etc/readerd/", ""), re.DOTALL)
    sections = [yaml.safe_load(example)["http"] for example in examples]
    for section in sections:
        HttpSettings.model_validate(section, context={"folder": tmp_path})
    assert set().union(*sections) == set(HttpSettings.model_fields)


async def test_the_requests_work(site):
    targets = re.findall(r"curl .*:8470(/.*)'", PAGE)
    assert targets
    for target in targets:
        async with site.client.stream("GET", target) as response:
            assert response.status_code == 200, target


async def test_the_commands_work(tmp_path, reader):
    requests = re.findall(r"-d '(.*)' \\\n +http://127.0.0.1:8470(/.*)", PAGE)
    headers = {"authorization": f"Bearer {COMMAND_TOKEN}", "content-type": "application/json"}
    async with served_door(tmp_path, reader) as door:
        for body, path in requests:
            await door.site.client.post(path, content=body, headers=headers)
        assert (door.signals, door.pulses) == (["ok"], 1)
