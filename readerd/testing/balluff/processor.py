"""The processor and its bus."""

import asyncio
from pathlib import Path
from typing import Any, Literal

from readerd.testing.balluff.ends import FileEnd, ModbusEnd
from readerd.testing.balluff.head import Firmware, Head
from readerd.testing.simulator import Simulator

_SHORTEST_CYCLE = 0.002
_DEFAULTS = {
    "buffer_size": 8,
    "double_header": True,
    "swap_bytes": False,
    "page_size": 32,
    "dynamic": False,
    "crc": False,
    "unit": 1,
    "input_table": "input",
    "input_address": 0,
    "output_address": None,
}


class BalluffProcessor:
    """Two heads behind a file, at `path` if given, or behind a Modbus/TCP server on loopback.

    Options that are also settings mean the same. `simultaneous`: reads hand data over as it
    comes. `toggle_returns`: TO goes back to 0 after each job. `timed`: tags are as slow as the
    manual says. A job must announce `page_size`, or the page size that its tag's size implies.
    """

    def __init__(
        self,
        *,
        modbus: bool = False,
        path: str | Path | None = None,
        buffer_size: int = 8,
        double_header: bool = True,
        swap_bytes: bool = False,
        page_size: Literal[32, 64] = 32,
        dynamic: bool = False,
        crc: bool = False,
        unit: int = 1,
        input_table: Literal["input", "holding"] = "input",
        input_address: int = 0,
        output_address: int | None = None,
        simultaneous: bool = False,
        toggle_returns: bool = False,
        timed: bool = False,
    ) -> None:
        given = locals()
        self.cycle = 0.0
        """The bus's cycle in seconds. With 0, it keeps up with any program."""
        self.torn = False
        """With a double header, each new buffer shows only its first half for one cycle."""
        self.requests = 0
        """The Modbus requests that were answered."""
        self._settings = {name: given[name] for name in _DEFAULTS if given[name] != _DEFAULTS[name]}
        self._size, self._double_header, self._swap_bytes = buffer_size, double_header, swap_bytes
        block = buffer_size - 1 - double_header
        firmware = Firmware(block, page_size, simultaneous, dynamic, crc, timed, toggle_returns)
        self._heads = Head(firmware), Head(firmware)
        self._heads[0].other = self._heads[1]
        self._readers: dict[int, Simulator] = {}
        self._inputs = [bytes(buffer_size)] * 2
        self._outputs = [bytes(buffer_size)] * 2
        self._timer: asyncio.TimerHandle | None = None
        size = 2 * buffer_size
        self._end: FileEnd | ModbusEnd
        if modbus:
            self._end = ModbusEnd(
                size, unit, input_table, input_address, output_address or 0, self._on_request
            )
        else:
            outputs_at = input_address + size if output_address is None else output_address
            own_path = None if path is None else Path(path).absolute()
            self._end = FileEnd(own_path, size, input_address, outputs_at)

    @property
    def port(self) -> str:
        """For the setting `port`."""
        return self._end.port

    async def unplug(self) -> None:
        """Removes the file, or stops the server. The heads keep running."""
        await self._end.close(for_good=not self._readers)

    async def plug(self) -> None:
        """Undoes `unplug`, at the same port."""
        await self._end.open(self._ordered(b"".join(self._inputs)))

    def _reader_settings(self) -> dict[str, Any]:
        # So that a tag's `uid` is the same with any buffer.
        return self._settings | ({} if self._double_header else {"uid_length": 6})

    async def _attach(self, number: int, reader: Simulator) -> None:
        if number in self._readers:
            raise ValueError(f"head {number} of this processor is in use")
        self._readers[number] = reader
        self._heads[number - 1].cards = lambda: reader.cards
        if self._timer is None:
            self._keep_cycling()
        await self.plug()

    async def _detach(self, number: int) -> None:
        del self._readers[number]
        self._heads[number - 1].cards = list
        if not self._readers and self._timer:
            self._timer.cancel()
            self._timer = None
            await self.unplug()

    def _on_request(self, reads_inputs: bool) -> None:
        self.requests += 1
        if reads_inputs and not self.cycle:
            self._run_cycle()

    def _keep_cycling(self) -> None:
        is_on_demand = isinstance(self._end, ModbusEnd) and not self.cycle
        delay = 0.05 if is_on_demand else self.cycle or _SHORTEST_CYCLE
        self._timer = asyncio.get_running_loop().call_later(delay, self._keep_cycling)
        if not is_on_demand:
            self._run_cycle()

    def _run_cycle(self) -> None:
        size, outputs = self._size, self._ordered(self._end.outputs())
        before = list(self._inputs)
        for index in range(2):
            self._cycle_head(index, outputs[index * size : (index + 1) * size])
        if self._inputs != before:
            self._end.show(self._ordered(b"".join(self._inputs)))

    def _cycle_head(self, index: int, outputs: bytes) -> None:
        head, reader = self._heads[index], self._readers.get(index + 1)
        if outputs != self._outputs[index] and not self._is_torn(outputs):
            self._outputs[index] = outputs
            if reader and reader.on_request:
                reader.on_request(outputs)
        outputs, shown = self._outputs[index], self._inputs[index]
        if not all(reader.powered for reader in self._readers.values()):
            head.halt()
        elif not self._is_torn(shown):
            head.cycle(outputs[0], outputs[1 : 1 + len(head.data)])
        inputs = bytes([head.header]) + head.data + bytes([head.header] * self._double_header)
        if self.torn and self._double_header and inputs[0] != shown[0] and not self._is_torn(shown):
            inputs = inputs[: self._size // 2] + shown[self._size // 2 :]
        if head.noise and self._double_header:
            noise = (head.noise * self._size)[: self._size - 1]
            inputs, head.noise = noise + bytes([noise[0] ^ 0xFF]), b""
        self._inputs[index] = inputs

    def _is_torn(self, buffer: bytes) -> bool:
        return self._double_header and buffer[0] != buffer[-1]

    def _ordered(self, data: bytes) -> bytes:
        swapped = bytearray(data)
        if self._swap_bytes:
            swapped[::2], swapped[1::2] = data[1::2], data[::2]
        return bytes(swapped)
