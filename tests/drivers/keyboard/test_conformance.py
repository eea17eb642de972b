from readerd.testing import KeyboardSimulator, check_conformance


async def test_the_whole_suite():
    await check_conformance(KeyboardSimulator)
