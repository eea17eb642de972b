"""Findings on a terminal."""

import click

from readerd.diagnosis.finding import Finding, Report
from readerd.values import printable

_COLOURS = {"ok": "green", "warning": "yellow", "fault": "red"}
_INDENT = " " * 9


def show_finding(subject: str, finding: Finding, *, err: bool = False) -> None:
    level = click.style(finding.level.ljust(len(_INDENT)), fg=_COLOURS[finding.level])
    lines = [level + printable(f"{subject}: {finding.text}")]
    if finding.advice:
        lines.append(_INDENT + printable(finding.advice) + (":" if finding.commands else ""))
    lines += [f"{_INDENT}  {printable(command)}" for command in finding.commands]
    click.echo("\n".join(lines), err=err)


def warn_of_plug_in(text: str) -> None:
    show_finding("plug-in", Finding("warning", text), err=True)


def show_report(report: Report) -> None:
    for subject, finding in report:
        show_finding(subject, finding)
