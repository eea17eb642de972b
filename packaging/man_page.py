"""Prints the man page readerd(1), made from the commands' own help."""

import inspect
from collections.abc import Iterator
from importlib.metadata import version

import click

from readerd.cli.main import cli

_START = r""".TH READERD 1 "" "readerd {version}" "User Commands"
.nh
.ad l
.SH NAME
readerd \- tag events and card access for RFID readers
.SH SYNOPSIS
.B readerd
.I COMMAND
.RI [ OPTIONS ]
.SH DESCRIPTION
readerd is a daemon that turns RFID readers into one stream of tag events, and its client.
To begin, run \fBreaderd scan\fR, put the readers that it finds into the configuration, and run
\fBsystemctl restart readerd\fR. Members of the group \fBreaderd\fR may use the daemon.
.SH COMMANDS"""

_END = r""".SH EXIT STATUS
0 on success, 2 for an error in the arguments or the configuration, and 1 for other failures.
.SH ENVIRONMENT
.TP
.B READERD_SOCKET
The daemon's socket.
.TP
.B NO_COLOR
Turns colours off.
.SH FILES
.TP
.I /etc/readerd/readerd.yaml
The service's configuration.
.TP
.I /var/lib/readerd/events.db
The journal.
.TP
.I /run/readerd/readerd.sock
The socket.
.SH SEE ALSO
The manual, in \fI/usr/share/doc/readerd\fR.
.BR systemctl (1),
.BR journalctl (1)"""


def _escape(text: str) -> str:
    """Returns text that roff prints as it is."""
    for plain, escaped in (("\\", r"\e"), ("-", r"\-"), ("'", r"\(aq"), ("`", r"\(ga")):
        text = text.replace(plain, escaped)
    return "\n".join(rf"\&{line}" for line in text.splitlines())


def _sections(parent: click.Context, group: click.Group) -> Iterator[str]:
    """Yields a section for each command of the group, and for each of their subcommands."""
    for name in group.list_commands(parent):
        command = group.get_command(parent, name)
        if command is None or command.hidden:
            continue
        context = click.Context(command, parent, name)
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        yield f'.SS "{_escape(usage)}"'
        for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
            if paragraph.startswith("\b\n"):  # click's mark for lines that must not be wrapped
                yield f".PP\n.nf\n{_escape(paragraph[2:])}\n.fi"
            else:
                yield f".PP\n{_escape(paragraph)}"
        for parameter in command.params:
            if isinstance(parameter, click.Option) and (
                record := parameter.get_help_record(context)
            ):
                option, meaning = record
                breakable = _escape(option).replace("|", r"|\:")
                yield f".TP\n\\fB{breakable}\\fR\n{_escape(meaning)}"
        if isinstance(command, click.Group):
            yield from _sections(context, command)


if __name__ == "__main__":
    sections = _sections(click.Context(cli, info_name="readerd"), cli)
    print(_START.format(version=version("readerd")), *sections, _END, sep="\n")
