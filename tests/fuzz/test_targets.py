import pytest

from tests.fuzz import catalogue


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_a_target_holds_on_its_seeds_and_on_parts_of_them(name, tmp_path):
    target = catalogue.load(name)
    assert target.SEEDS
    assert all(isinstance(word, bytes) and 0 < len(word) <= 64 for word in target.WORDS)
    with catalogue.opened(name, tmp_path) as check:
        check(b"")
        for seed in target.SEEDS:
            check(seed)
            check(seed[: len(seed) // 2])


@pytest.mark.parametrize(
    "path", sorted(catalogue.FINDINGS.glob("*/*")), ids=lambda one: f"{one.parent.name}/{one.name}"
)
def test_a_finding_stays_mended(path, tmp_path):
    with catalogue.opened(path.parent.name, tmp_path) as check:
        check(path.read_bytes())
