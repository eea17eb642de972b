"""The handshake of header bits. No I/O and no clock: inputs go in, and `outputs` changes.

TI and TO may keep any level between jobs, so only their changes count.
"""

from collections.abc import Generator
from dataclasses import dataclass
from enum import Enum, auto

from readerd.drivers.balluff.codec import Framing, In, Inputs, Out
from readerd.drivers.balluff.statuses import TABLE
from readerd.errors import ReaderdError, ReaderError

_Steps = Generator[None, Inputs, None]


class Flow(Enum):
    """Which way a job's data moves; AT_ONCE for a job without data."""

    READ = auto()
    WRITE = auto()
    AT_ONCE = auto()


@dataclass(frozen=True, slots=True)
class Job:
    """`request` is the identifier and its parameters. It reads `count` bytes, or writes `data`."""

    name: str
    request: bytes
    flow: Flow
    count: int = 0
    data: bytes = b""
    page_size: int | None = None
    """Overrides the head's, for a job that names its tag's size."""


class Handshake:
    """The host's side for one head. Write `outputs` whenever it has changed."""

    def __init__(self, framing: Framing, page_size: int = 32, outputs: bytes = b"\0") -> None:
        """`outputs` is what an earlier program left in the image."""
        self.waits_for: str | None = None
        """What the processor has to do next; None once the job or the reset is over."""
        self.steps = 0
        """Rises whenever the processor has done its part."""
        self.received = b""
        """The data of a read. It stays empty unless the whole job succeeds."""
        self.sent = 0
        """How many bytes of a write have been put into `outputs`."""
        self.error: ReaderdError | None = None
        self._framing = framing
        self._page_size = page_size
        self._header = Out(outputs[0] & Out.TI)
        self._set_page_size(page_size)
        self._data = outputs[1 : 1 + framing.block]
        self._toggle = In(0)
        self._rest: _Steps | None = None

    @property
    def outputs(self) -> bytes:
        """The head's output buffer as it should be now."""
        return self._framing.encode(self._header, self._data)

    @property
    def is_ending(self) -> bool:
        """Whether the job's outcome is known, and the processor only has to clear its bits."""
        return Out.AV not in self._header

    def start(self, job: Job, inputs: Inputs) -> None:
        """Starts a job. `inputs` are the latest, and must show an idle head."""
        self.received, self.sent, self.error = b"", 0, None
        self._toggle = inputs.header & In.TO
        self._set_page_size(job.page_size or self._page_size)
        self._begin(self._run(job))

    def reset(self) -> None:
        """Starts a reset, which cancels any job.

        TI and the data stay as they are, because a change could be taken for one more block.
        """
        self._begin(self._reset())

    def feed(self, inputs: Inputs) -> None:
        """Advances the handshake with the latest inputs."""
        if self._rest is not None:
            try:
                self._rest.send(inputs)
            except StopIteration:
                self._rest = self.waits_for = None

    def _set_page_size(self, size: int) -> None:
        self._header = self._header | Out.CT if size == 64 else self._header & ~Out.CT

    def _begin(self, steps: _Steps) -> None:
        self._rest = steps
        next(steps)

    def _expect(self, what: str) -> None:
        self.waits_for = what
        self.steps += 1

    def _reset(self) -> _Steps:
        self._header = self._header & ~Out.AV | Out.GR
        self._expect("follow a reset (BB stays set)")
        while In.BB in (yield).header:
            pass
        self._header &= ~Out.GR
        self._expect("become ready after a reset")
        while not (yield).is_idle:
            pass

    def _run(self, job: Job) -> _Steps:
        self._header, self._data = self._header | Out.AV, job.request
        self._expect("accept the job")
        while not (inputs := (yield)).header & (In.AA | In.AF):
            self._toggle = inputs.header & In.TO
        self._expect("go on with the job")
        try:
            if job.flow is Flow.READ:
                inputs, data = yield from self._read(job, inputs)
            else:
                inputs, data = (yield from self._write(job, inputs)), b""
            while In.AE not in self._checked(job, inputs):
                inputs = yield
            self.received = data
        except ReaderdError as error:
            self.error = error
        self._header &= ~Out.AV
        self._expect("end the job")
        while not (yield).is_idle:
            pass

    def _read(self, job: Job, inputs: Inputs) -> Generator[None, Inputs, tuple[Inputs, bytes]]:
        # A normal read's first block comes with AE alone; a simultaneous one's with TO.
        while not (self._has_toggled(job, inputs) or In.AE in inputs.header):
            inputs = yield
        data = inputs.data
        while len(data) < job.count:
            self._answer(inputs)
            while not self._has_toggled(job, inputs := (yield)):
                pass
            data += inputs.data
        return inputs, data[: job.count]

    def _write(self, job: Job, inputs: Inputs) -> Generator[None, Inputs, Inputs]:
        while self.sent < len(job.data):
            while not self._has_toggled(job, inputs) and In.AE not in inputs.header:
                inputs = yield
            if In.AE in inputs.header:
                raise ReaderError(
                    f"{job.name}: the processor ended after {self.sent} of {len(job.data)} bytes"
                )
            self._data = job.data[self.sent : self.sent + self._framing.block]
            self.sent += len(self._data)
            self._answer(inputs)
            inputs = yield
        return inputs

    def _answer(self, inputs: Inputs) -> None:
        self._toggle = inputs.header & In.TO
        self._header ^= Out.TI
        self.steps += 1

    def _has_toggled(self, job: Job, inputs: Inputs) -> bool:
        return self._checked(job, inputs) & In.TO != self._toggle

    def _checked(self, job: Job, inputs: Inputs) -> In:
        if In.AF in inputs.header:
            raise TABLE.error_for(inputs.data[0], job.name)
        if In.AA not in inputs.header:
            raise ReaderError(f"{job.name}: the processor dropped the job")
        return inputs.header
