import re
from pathlib import Path

import yaml

from readerd.config.http import HttpSettings
from tests.support.http import TOKEN

PAGE = (Path(__file__).parents[3] / "docs/http.md").read_text()


def test_the_configurations_are_valid(tmp_path):
    (tmp_path / "http.token").write_text(TOKEN)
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
