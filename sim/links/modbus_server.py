"""A Modbus TCP server on a thread of its own. All use of pymodbus is in this module."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from hcng_base.errors import InputError
from monitoring.addresses import Address, cannot_listen
from sim.links.modbus_map import REGISTERS

_READ_INPUTS = 4
_SERVED_FUNCTIONS = (3, _READ_INPUTS, 6, 16, 22, 23)


class Code(IntEnum):
    """The protocol's exception codes."""

    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    BUSY = 6


class RefusedError(Exception):
    def __init__(self, code: Code, reason: str) -> None:
        super().__init__(reason)
        self.code = code


# (holding, address, count, the words to write if any) -> the words at those addresses. May raise `RefusedError`.
Access = Callable[[bool, int, int, list[int] | None], tuple[int, ...]]


class Server:
    """Answers every unit identifier. It keeps no registers: `access` is called for each request."""

    def __init__(self, address: Address, access: Access) -> None:
        try:
            from pymodbus.constants import ExcCodes
            from pymodbus.pdu import ExceptionResponse
            from pymodbus.pdu.register_message import ReadWriteMultipleRegistersRequest
            from pymodbus.server import ModbusTcpServer
            from pymodbus.simulator import DataType, SimData, SimDevice
        except ImportError:
            raise InputError("Modbus needs pymodbus 3.16; install it with: pip install 'hcng-sim[modbus]'") from None

        async def act(function: int, first: int, at: int, count: int, shown: list[int], written: Any) -> Any:
            try:
                shown[at - first : at - first + count] = access(function != _READ_INPUTS, at, count, written)
            except RefusedError as refusal:
                return ExcCodes(refusal.code)
            return None

        class WriteThenRead(ReadWriteMultipleRegistersRequest):
            """Function 23. pymodbus would write before it finds that the range to read is beyond the map."""

            async def datastore_update(self, context: Any, device_id: int) -> Any:
                if 1 <= self.read_count <= self.MAX_READ_COUNT:
                    read = self.function_code, self.read_address, self.read_count
                    if isinstance(fault := await context.async_getValues(device_id, *read), ExcCodes):
                        return ExceptionResponse(self.function_code, fault)
                return await super().datastore_update(context, device_id)

        async def listen() -> Any:
            # One block can stand for both tables, as `act` fills in whatever is about to be read.
            device = SimDevice(0, SimData(0, count=REGISTERS, datatype=DataType.REGISTERS), action=act)
            server = ModbusTcpServer(device, address=(address.host, address.port), custom_pdu=[WriteThenRead])
            # pymodbus answers some functions itself, with dummy data. One that it does not know gets exception 1.
            server.decoder.pdu_table = {code: server.decoder.pdu_table[code] for code in _SERVED_FUNCTIONS}
            await server.serve_forever(background=True)
            return server

        _require_free(address)
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # else any client could fill the log with hex dumps
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="modbus", daemon=True)
        self._thread.start()
        self._server: Any = None
        self._closing = threading.Lock()
        try:
            self._server = asyncio.run_coroutine_threadsafe(listen(), self._loop).result()
        except RuntimeError as error:
            self.close()
            raise cannot_listen("`address`", str(address), error) from None
        self.address = Address(address.host, self._server.transport.sockets[0].getsockname()[1])

    def close_after(self, linger_s: float) -> None:
        """Free the port now, and go on answering the clients that are connected for that long."""

        async def stop_listening() -> None:
            self._server.transport.close()

        with self._closing:
            if self._loop.is_closed():
                return
            asyncio.run_coroutine_threadsafe(stop_listening(), self._loop).result()
        timer = threading.Timer(linger_s, self.close)
        timer.daemon = True
        timer.start()

    def close(self) -> None:
        """From any thread, and as often as wanted."""
        with self._closing:
            if self._loop.is_closed():
                return
            if self._server:
                asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()


def _require_free(address: Address) -> None:
    """pymodbus does not pass on why it could not listen."""
    try:
        socket.create_server(address, family=address.family).close()
    except OSError as error:
        raise cannot_listen("`address`", str(address), str(error.strerror).partition(" (")[0]) from None
