"""What an I2C driver needs of a bus, and the host's side of the FPGA's I2C engine."""

import enum
import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ledloom_gateware import protocol
from ledloom_gateware.protocol import I2C_JOB_FIELDS, I2cLog, Op, pack

from ..base.errors import DeviceError
from ..base.verbosity import TRAFFIC
from .packets import Reply
from .session import Session

_log = logging.getLogger(__name__)

_JOB_OVERHEAD_BYTES = 6
_ENTRY_BYTES = 2
# What one poll can fetch, which also keeps the log from lapping its reader.
_LOG_ROOM_BYTES = protocol.PAGE_BYTES - protocol.POLL_UNIT_BYTES
_LONGEST_READ = _LOG_ROOM_BYTES // _ENTRY_BYTES - 1


@dataclass(frozen=True)
class Transfer:
    """Write `data` from `register` on; or, with `read`, read that many after a repeated START."""

    address: int
    register: int
    data: bytes = b""
    read: int = 0

    def __str__(self) -> str:
        action = f"read {self.read}" if self.read else f"write [{self.data.hex(' ')}]"
        return f"0x{self.address:02X} {action} at {self.register:02X}h"


class Fault(enum.Enum):
    ABSENT = "nothing acknowledged the address"
    REFUSED = "a byte was not acknowledged"
    SCL_STUCK = "SCL stays low"
    SDA_STUCK = "SDA stays low"
    ADAPTER = "the adapter failed"


class I2cError(DeviceError):
    """A transfer failed. `acknowledged` counts its bytes from the address on, where known."""

    def __init__(
        self, transfer: Transfer, fault: Fault, acknowledged: int | None = None, detail: str = ""
    ) -> None:
        if fault is Fault.REFUSED and acknowledged is not None:
            total = 2 + len(transfer.data) + bool(transfer.read)
            detail = f"{acknowledged} of {total} bytes were, at register {transfer.register:02X}h"
        super().__init__(f"{fault.value} ({detail})" if detail else fault.value)
        self.fault = fault
        self.acknowledged = acknowledged


OnFailure = Callable[[I2cError], None]


class I2cBus(Protocol):
    longest_data: int  # the most data bytes that one transfer can carry
    sdb_was_low: bool  # the last SDB pin that was set is known to have been low before

    def run(self, transfers: Sequence[Transfer]) -> list[bytes]:
        """Do `transfers` in order, after all posted ones, and give what each read.

        The first to fail raises `I2cError`, and those after it never reach the bus.
        """

    def post(self, transfer: Transfer, on_failure: OnFailure) -> None:
        """Queue a write without waiting for it. It runs even if one before it failed."""

    def sleep(self, seconds: float) -> None:
        """Let time pass for the chips on this bus."""


@dataclass
class _Job:
    queue_bytes: int
    log_bytes: int
    transfer: Transfer | None
    on_failure: OnFailure | None
    read: bytearray = field(default_factory=bytearray)


class FpgaI2cBus:
    """Jobs are sent ahead for as long as the engine's queue and its log have room."""

    # A job goes in one packet, so that a resend can never pause a transfer.
    longest_data = protocol.LONGEST_PAYLOAD - _JOB_OVERHEAD_BYTES

    def __init__(self, session: Session) -> None:
        self._session = session
        self._jobs: deque[_Job] = deque()
        self._log_at = 0
        self.sdb_was_low = False

    @property
    def idle(self) -> bool:
        return not self._jobs

    def abandon(self) -> None:
        """Before connecting: nothing more will be heard of the jobs that were sent."""
        self._jobs.clear()

    def restart(self) -> None:
        """After connecting: let another host's jobs end, and skip what they logged."""
        self._session.wait_until(lambda: not self._session.status.i2c_busy)
        self._log_at = self._session.status.log_end

    def run(self, transfers: Sequence[Transfer]) -> list[bytes]:
        failures: list[I2cError] = []
        jobs = [
            self._submit(transfer, failures.append, chained=index > 0)
            for index, transfer in enumerate(transfers)
        ]
        self._finish()
        if failures:
            raise failures[0]
        return [bytes(job.read) for job in jobs]

    def post(self, transfer: Transfer, on_failure: OnFailure) -> None:
        self._submit(transfer, on_failure, chained=False)

    def sleep(self, seconds: float) -> None:
        self._finish()
        self._session.port.sleep(seconds)

    def set_sdb(self, index: int, level: bool) -> None:
        if _log.isEnabledFor(TRAFFIC):
            _log.log(TRAFFIC, "I2C SDB pin %d %s: queued", index, "high" if level else "low")
        self._queue(sdb_job(index, level), None, None)

    def unread(self) -> tuple[int, int]:
        return self._log_at, sum(job.log_bytes for job in self._jobs)

    def take(self, address: int, reply: Reply) -> None:
        written = (reply.status.log_end - address) % protocol.PAGE_BYTES
        seen = (self._log_at - address) % protocol.PAGE_BYTES
        fresh = reply.mailbox[seen:written]
        for kind, value in zip(fresh[::2], fresh[1::2], strict=False):
            self._log_at = (self._log_at + _ENTRY_BYTES) % protocol.PAGE_BYTES
            if kind == I2cLog.DATA:
                self._jobs[0].read.append(value)
                continue
            job = self._jobs.popleft()
            if not job.transfer:
                self.sdb_was_low = bool(value)
                continue
            if _log.isEnabledFor(TRAFFIC):
                _log.log(TRAFFIC, "I2C %s: %s", job.transfer, _outcome(job, I2cLog(kind), value))
            if kind not in (I2cLog.DONE, I2cLog.SKIPPED) and job.on_failure:
                job.on_failure(I2cError(job.transfer, _fault(I2cLog(kind), value), value))

    def _submit(self, transfer: Transfer, on_failure: OnFailure, *, chained: bool) -> _Job:
        if len(transfer.data) > self.longest_data or transfer.read > _LONGEST_READ:
            raise ValueError(f"at most {self.longest_data} bytes out and {_LONGEST_READ} in")
        if _log.isEnabledFor(TRAFFIC):
            _log.log(TRAFFIC, "I2C %s: queued", transfer)
        return self._queue(transfer_job(transfer, chained=chained), transfer, on_failure)

    def _queue(self, data: bytes, transfer: Transfer | None, on_failure: OnFailure | None) -> _Job:
        entries = 1 + (transfer.read if transfer else 0)
        job = _Job(len(data), entries * _ENTRY_BYTES, transfer, on_failure)

        def has_room() -> bool:
            jobs = [*self._jobs, job]
            return (
                sum(job.queue_bytes for job in jobs) <= protocol.I2C_QUEUE_BYTES
                and sum(job.log_bytes for job in jobs) <= _LOG_ROOM_BYTES
            )

        if not has_room():
            self._session.wait_until(has_room)
        with self._session.talking():
            self._jobs.append(job)
            self._session.send(Op.I2C, 0, 0, data)
        return job

    def _finish(self) -> None:
        if self._jobs:
            self._session.wait_until(lambda: self.idle)


def transfer_job(transfer: Transfer, *, chained: bool) -> bytes:
    writes = bytes([transfer.address << 1, transfer.register]) + transfer.data
    if transfer.read:
        writes += bytes([transfer.address << 1 | 1])
    return bytes([pack(I2C_JOB_FIELDS, chained=chained), len(writes), transfer.read]) + writes


def sdb_job(index: int, level: bool) -> bytes:
    return bytes([pack(I2C_JOB_FIELDS, sdb=1, sdb_level=level, sdb_index=index), 0, 0])


def _outcome(job: _Job, kind: I2cLog, acknowledged: int) -> str:
    if kind is I2cLog.DONE:
        return f"got [{job.read.hex(' ')}]" if job.read else "done"
    if kind is I2cLog.SKIPPED:
        return "skipped, since the transfer before it failed"
    return f"{_fault(kind, acknowledged).value}, after {acknowledged} bytes"


def _fault(kind: I2cLog, acknowledged: int) -> Fault:
    if kind is I2cLog.REFUSED:
        return Fault.REFUSED if acknowledged else Fault.ABSENT
    return Fault.SCL_STUCK if kind is I2cLog.SCL_STUCK else Fault.SDA_STUCK
