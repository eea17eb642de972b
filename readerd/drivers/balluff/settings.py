"""A Balluff head's part of the configuration."""

import os
import re
from dataclasses import astuple
from functools import cached_property
from typing import ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from readerd.drivers.balluff.codec import Framing
from readerd.drivers.balluff.memory import (
    USABLE_WITH_CRC,
    Address,
    Program,
    TagSize,
    check_end,
    page_size_of,
)
from readerd.drivers.settings import ReaderSettings, beside_file
from readerd.links.image import Area, Window
from readerd.links.image_port import image_path, is_modbus, modbus_url
from readerd.values import Byte, Duration

_REGISTERS = 65536
_REQUEST_SIZE = 5


class BalluffSettings(ReaderSettings):
    SAMPLE_PORT: ClassVar[str] = "modbus://plc.example"

    port: str = Field(min_length=1)
    """modbus://HOST:PORT for a PLC or gateway, or image:///PATH for a device file."""
    head: Literal[1, 2] = 1
    """Each head is a reader of its own."""
    unit: Byte = 1
    """The Modbus unit."""
    input_table: Literal["input", "holding"] = "input"
    """The kind of Modbus register that holds the inputs."""
    input_address: int = Field(default=0, ge=0, lt=2**31)
    """Where head 1's inputs start: a register from 0, or a byte of the file."""
    output_address: int | None = Field(default=None, ge=0, lt=2**31)
    """Likewise the outputs. By default holding register 0; in a file, after both heads' inputs."""
    swap_bytes: bool = False
    """The bytes come swapped in pairs: a register's low byte is first."""
    buffer_size: int = Field(default=8, ge=6, le=128, multiple_of=2)
    """The bytes of one head's buffer, with its headers."""
    double_header: bool = True
    """The buffer's last byte repeats its first."""
    page_size: Literal[32, 64] = 32
    """The size of the tags' pages, if `tag_size` is not set."""
    dynamic: bool = False
    """The processor is in dynamic mode, where a job waits for a tag."""
    dynamic_wait: Duration = Field(default=10.0, gt=0, le=3600)
    """How long a job may wait for a tag in dynamic mode."""
    interval: Duration = Field(default=0.05, ge=0.001, le=5)
    """The time between two reads of the inputs."""
    timeout: Duration = Field(default=2.0, ge=0.01, le=60)
    """How long the processor may take for a step, beyond its time with the tag."""
    tag_size: TagSize | None = None
    """The bytes that each tag holds. By default, a few reads find that out."""
    crc: bool = False
    """The processor checks CRC_16, so less than `tag_size` is usable."""
    auto_read_address: Address | None = None
    """Where the processor reads when a tag comes. If set, it is stored; if not, taken as 0."""
    uid_address: Address | None = None
    """Where the bytes of the `uid` start. By default, at the auto-read address."""
    uid_length: int | None = Field(default=None, ge=1, le=32)
    """By default 6, or 7 with a single header."""
    programs: dict[str, Program] = Field(default_factory=dict)
    """Programs by name, for the commands `read_program` and `write_program`."""

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str, info: ValidationInfo) -> str:
        if is_modbus(port):
            modbus_url(port)
            return port
        return f"image://{beside_file(image_path(port), info)}"

    @field_validator("programs")
    @classmethod
    def _check_programs(cls, programs: dict[str, Program]) -> dict[str, Program]:
        if not all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,63}", name) for name in programs):
            raise ValueError("a name is a letter and up to 63 more letters, digits, '_' and '-'")
        if len({program.number for program in programs.values()}) < len(programs):
            raise ValueError("two programs have the same number")
        return programs

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        if self.framing.block < _REQUEST_SIZE:
            raise ValueError("buffer_size: with a double header, a job needs 8 bytes or more")
        first, second = self.window(1), self.window(2)
        inputs, outputs = (first.inputs, second.inputs), (first.outputs, second.outputs)
        if any(one.overlaps(other) for one in inputs for other in outputs):
            raise ValueError("output_address: the outputs would lie on the inputs")
        if not is_modbus(self.port):
            if (self.unit, self.input_table) != (1, "input"):
                raise ValueError("port: unit and input_table are for modbus://, not for a file")
            return self
        own = self.window()
        for name, area in (("input_address", own.inputs), ("output_address", own.outputs)):
            if area.start + area.size > 2 * _REGISTERS:
                raise ValueError(f"{name}: the buffer reaches past register {_REGISTERS - 1}")
        return self

    @model_validator(mode="after")
    def _check_card_steps(self) -> Self:
        if self.verify:
            raise ValueError("verify: this reader cannot read DESFire cards")
        if self.read == "ndef":
            raise ValueError("read: this reader's tags hold no NDEF; give an address and a count")
        return self

    @model_validator(mode="after")
    def _check_uid(self) -> Self:
        if self.confirmations > 1:
            raise ValueError("confirmations: this processor reports a tag only once")
        auto_read = self.auto_read_address or 0
        uid = self.uid_range(auto_read)
        check_end(uid.start, len(uid))
        is_auto_read = auto_read <= uid.start and uid.stop <= auto_read + self.framing.block
        if self.listen_only and not is_auto_read:
            raise ValueError(
                "uid_address: with listen_only, the uid must lie in the auto-read bytes"
            )
        return self

    @property
    def framing(self) -> Framing:
        """The layout of the head's buffer."""
        return Framing(self.buffer_size, self.double_header)

    @property
    def tag_page_size(self) -> int:
        """The page size that jobs announce."""
        return page_size_of(self.tag_size) if self.tag_size else self.page_size

    @property
    def usable_size(self) -> int | None:
        """The bytes of a tag that jobs can address, if `tag_size` is set."""
        return USABLE_WITH_CRC[self.tag_size] if self.tag_size and self.crc else self.tag_size

    def uid_range(self, auto_read_address: int) -> range:
        """Returns the tag addresses whose bytes are the uid."""
        start = auto_read_address if self.uid_address is None else self.uid_address
        length = self.uid_length or min(self.framing.block, Framing(8, self.double_header).block)
        return range(start, start + length)

    def window(self, head: int | None = None) -> Window:
        """Returns where a head's buffers are in the process image; by default, this head's."""
        head, size = head or self.head, self.buffer_size
        if is_modbus(self.port):
            table, inputs = self.input_table, 2 * self.input_address
            outputs = 2 * (self.output_address or 0)
        else:
            table, inputs = "holding", self.input_address
            outputs = inputs + 2 * size if self.output_address is None else self.output_address
        offset = (head - 1) * size
        return Window(
            Area(inputs + offset, size, self.unit, table),
            Area(outputs + offset, size, self.unit),
            label=bytes([head, 1 + self.double_header]),
            swap_bytes=self.swap_bytes,
            listen_only=self.listen_only,
        )

    def ineffective(self) -> dict[str, str]:
        unused = {"hold": "the head reports departures; to ignore a tag that returns, set debounce"}
        if self.page_size != self.tag_page_size:
            unused["page_size"] = f"tags of this tag_size have pages of {self.tag_page_size} bytes"
        if not self.dynamic:
            unused["dynamic_wait"] = "jobs wait for a tag only with 'dynamic: yes'"
        jobs = ("dynamic_wait", "programs", "tag_size", "page_size") if self.listen_only else ()
        return unused | dict.fromkeys(jobs, "with listen_only, readerd runs no jobs")

    def endpoint(self) -> str:
        if is_modbus(self.port):
            return modbus_url(self.port)
        return os.path.realpath(image_path(self.port))

    def clash(self, other: Self) -> str | None:
        if not self._claimed.isdisjoint(other._claimed):
            return "their buffers overlap; give each its own head or addresses"
        if self._processor == other._processor:
            if (self.auto_read_address or 0) != (other.auto_read_address or 0):
                return "the heads of one processor need the same auto_read_address"
            own = {program.number: program for program in self.programs.values()}
            for program in other.programs.values():
                if own.get(program.number, program) != program:
                    return f"the heads share program {program.number}, and give it other records"
        return None

    # Cached, because each reader behind a gateway is compared with every other.
    @cached_property
    def _claimed(self) -> frozenset[tuple[int, str, int]]:
        window = self.window()
        return frozenset(
            (area.unit, area.table, byte)
            for area in (window.inputs, window.outputs)
            for byte in range(area.start, area.start + area.size)
        )

    @cached_property
    def _processor(self) -> tuple[object, ...]:
        return astuple(self.window(1).inputs)
