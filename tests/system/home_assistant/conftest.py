import pytest

pytest.register_assert_rewrite("tests.system.home_assistant.hall")
