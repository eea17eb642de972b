"""Finds settings that are valid but have no effect, for the warnings of `check` and `doctor`."""

from readerd.config.model import Config


def ineffective_settings(config: Config) -> list[str]:
    """Returns a warning for each setting that is given but has no effect."""
    readers = {f"readers.{name}": settings for name, settings in config.readers.items()}
    return [
        f"{place}.{name}: has no effect: {reason}"
        for place, section in (readers | vars(config)).items()
        if hasattr(section, "ineffective")
        for name, reason in section.ineffective().items()
        if name in section.model_fields_set
    ]
