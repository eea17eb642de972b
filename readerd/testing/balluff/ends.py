"""What a program opens to reach a simulated process image: a file, or a Modbus/TCP server."""

import os
import shutil
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from readerd.extras import require_extra


class FileEnd:
    """A process image in a file. The path stays the same when the file is created again."""

    def __init__(self, path: Path | None, size: int, inputs_at: int, outputs_at: int) -> None:
        self._path = path
        self._own_folder: str | None = None
        self._size = size
        self._inputs_at = inputs_at
        self._outputs_at = outputs_at
        self._fd: int | None = None
        self._outputs = bytes(size)

    @property
    def port(self) -> str:
        return f"image://{self._where()}"

    async def open(self, inputs: bytes) -> None:
        """Makes the image available, with these inputs."""
        if self._fd is None:
            # Create the file atomically, so that no program sees it half written.
            self._fd, draft = tempfile.mkstemp(dir=self._where().parent)
            os.pwrite(self._fd, self._outputs, self._outputs_at)
            self.show(inputs)
            Path(draft).replace(self._where())

    async def close(self, for_good: bool) -> None:
        """Takes the image away; with `for_good`, also its temporary files."""
        if self._fd is not None:
            self.outputs()
            self._where().unlink(missing_ok=True)
            os.close(self._fd)
            self._fd = None
        if for_good and self._own_folder:
            shutil.rmtree(self._own_folder, ignore_errors=True)

    def outputs(self) -> bytes:
        """Returns what the program last wrote."""
        if self._fd is not None:
            written = os.pread(self._fd, self._size, self._outputs_at)
            self._outputs = written.ljust(self._size, b"\0")
        return self._outputs

    def show(self, inputs: bytes) -> None:
        """Sets the inputs."""
        if self._fd is not None:
            os.pwrite(self._fd, inputs, self._inputs_at)

    def _where(self) -> Path:
        if self._path is None:
            self._own_folder = tempfile.mkdtemp(prefix="readerd-")
            self._path = Path(self._own_folder, "image")
        return self._path


class ModbusEnd:
    """A process image in pymodbus's server on loopback, which has no other registers."""

    def __init__(
        self,
        size: int,
        unit: int,
        input_table: str,
        inputs_at: int,
        outputs_at: int,
        on_request: Callable[[bool], None],
    ) -> None:
        """`on_request` is called before each reply, with whether the request reads the inputs."""
        require_extra("modbus")
        self._unit = unit
        self._input_table = input_table
        self._inputs_at = inputs_at
        self._outputs_at = outputs_at
        self._on_request = on_request
        self._words = struct.Struct(f">{size // 2}H")
        self._inputs = bytes(size)
        self._outputs = [0] * (size // 2)
        self._number = 0
        self._server: Any = None

    @property
    def port(self) -> str:
        return f"modbus://127.0.0.1:{self._number}"

    async def open(self, inputs: bytes) -> None:
        """Makes the image available, with these inputs."""
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        if self._server:
            return
        self.show(inputs)
        bits = [SimData(0, values=False, datatype=DataType.BITS)]
        ins, outs = (
            SimData(address, count=len(self._outputs), datatype=DataType.REGISTERS)
            for address in (self._inputs_at, self._outputs_at)
        )
        holding, input_registers = [outs], [ins]
        if self._input_table == "holding":
            holding, input_registers = [ins, outs], [SimData(0, datatype=DataType.INVALID)]
        device = SimDevice(self._unit, (bits, bits, holding, input_registers), action=self._act)
        self._server = ModbusTcpServer(device, address=("127.0.0.1", self._number))
        await self._server.serve_forever(background=True)
        self._number = self._server.transport.sockets[0].getsockname()[1]

    async def close(self, for_good: bool) -> None:
        """Stops the server."""
        server, self._server = self._server, None
        if server:
            await server.shutdown()

    def outputs(self) -> bytes:
        """Returns what the program last wrote."""
        return self._words.pack(*self._outputs)

    def show(self, inputs: bytes) -> None:
        """Sets the inputs."""
        self._inputs = inputs

    async def _act(
        self, function: int, first: int, address: int, count: int, registers: list[int], new: Any
    ) -> None:
        size = len(self._outputs)
        is_inputs = function == 4 or (
            self._input_table == "holding" and 0 <= address - self._inputs_at < size
        )
        if new and not is_inputs:
            self._outputs[address - self._outputs_at : address - self._outputs_at + count] = new
        self._on_request(is_inputs)
        start = (self._inputs_at if is_inputs else self._outputs_at) - first
        registers[start : start + size] = (
            self._words.unpack(self._inputs) if is_inputs else self._outputs
        )
