"""The checks of `readerd doctor`. Each gives findings, with what they are about."""

from readerd.diagnosis.finding import Finding

Report = list[tuple[str, Finding]]
