"""A passive Bluetooth LE scan, on a controller that bumble drives directly.

BlueZ is bypassed: it scans actively and hides repeats. Only bumble's `Host` is used, which has no
means to advertise or connect unasked.
"""

import asyncio
import contextlib
import re
import threading
import time
from collections import deque

from bumble import hci
from bumble.host import Host
from bumble.transport import open_transport

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.rf.adverts import HCI_EVENT, is_report
from kcov_ros.rf.packets import LinkType, Packet

_QUEUED = 8192
_START_S = 20.0  # some controllers load their firmware first
_ASK_EVERY_S, _STALE_S, _GIVE_UP_S, _RETRY_S = 0.2, 1.0, 5.0, 1.0
_PASSIVE, _PUBLIC_ADDRESS, _EVERY_ADVERTISER, _PHY_1M = 0, 0, 0, 1
_WINDOW = 160  # 100 ms on each channel in turn; as the interval is the same, it never pauses
_HARDWARE_ERROR = HCI_EVENT + b"\x10"


class BleScanner:
    """A source of advertising reports. It reopens a controller that fails or is unplugged.

    `name` is `hci0` or the like, or any of bumble's transports, such as `usb:0`.
    """

    def __init__(self, name: str) -> None:
        self.lost = 0
        self._name = name
        self._reports: deque[tuple[float, bytes]] = deque()
        self._answered_s = float("-inf")
        self._problem = ""
        self._broke_off = self._faulty = False
        self._tried = threading.Event()
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_scanning())
        self._thread = threading.Thread(target=self._run, name=f"scan {name}", daemon=True)
        self._thread.start()
        self._tried.wait()
        if self._broke_off:
            self.close()
            raise BadInputError(
                f"Cannot scan on {name}: {self._problem}. docs/receivers.md says how to name a "
                "Bluetooth controller, and how to free it from BlueZ."
            )

    def poll(self, now_s: float) -> list[Packet]:
        broke_off, self._broke_off = self._broke_off, False
        if broke_off or time.monotonic() - self._answered_s > _STALE_S:
            raise KcovError(f"{self._name} is not scanning: {self._problem or 'no answer'}.")
        shift_s = now_s - time.monotonic()
        reports = [self._reports.popleft() for _ in range(len(self._reports))]
        return [(time_s + shift_s, packet, LinkType.HCI) for time_s, packet in reports]

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join(_GIVE_UP_S)

    def _run(self) -> None:
        with contextlib.closing(self._loop), contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _keep_scanning(self) -> None:
        while True:
            try:
                await self._scan()
            except Exception as error:  # each transport raises its own kinds, some a bare one
                self._problem = str(error).rstrip(".") or "no answer"
            self._answered_s, self._broke_off = float("-inf"), True
            self._tried.set()
            await asyncio.sleep(_RETRY_S)

    async def _scan(self) -> None:
        spec = re.sub(r"^hci(\d+)$", r"hci-socket:\1", self._name)
        async with await asyncio.wait_for(open_transport(spec), _START_S) as transport:
            host = Host(transport.source, transport.sink)
            transport.source.set_packet_sink(_Tap(self, host))
            self._faulty = False
            await asyncio.wait_for(_start_passive_scan(host), _START_S)
            try:
                # A dead controller is as quiet as an empty sky, so keep asking it something.
                while not self._faulty:
                    self._answered_s, self._problem = time.monotonic(), ""
                    self._tried.set()
                    await asyncio.sleep(_ASK_EVERY_S)
                    question = host.send_command(hci.HCI_Read_BD_ADDR_Command())
                    await asyncio.wait_for(question, _GIVE_UP_S)
            except asyncio.CancelledError:
                transport.sink.on_packet(bytes(hci.HCI_Reset_Command()))  # which ends the scan
                raise
            raise KcovError("The controller reported a fault")

    def _take(self, packet: bytes) -> bool:
        """Consume an advertising report or a hardware error. False for any other packet."""
        if packet.startswith(_HARDWARE_ERROR):
            self._faulty = True
        elif not is_report(packet):
            return False
        elif len(self._reports) < _QUEUED:
            self._reports.append((time.monotonic(), packet))
        else:
            self.lost += 1
        return True


class _Tap:
    """Takes the reports before the host sees them, since it would log their addresses."""

    def __init__(self, scanner: BleScanner, host: Host) -> None:
        self._scanner, self._host = scanner, host

    def on_packet(self, packet: bytes) -> None:
        if not self._scanner._take(bytes(packet)):
            self._host.on_packet(packet)


async def _start_passive_scan(host: Host) -> None:
    """Reset the controller, which ends any advertising left running, and scan passively."""
    await host.reset()
    commands: list[hci.HCI_SyncCommand]
    if host.supports_le_features(hci.LeFeatureMask.LE_EXTENDED_ADVERTISING):
        commands = [
            hci.HCI_LE_Set_Extended_Scan_Parameters_Command(
                own_address_type=_PUBLIC_ADDRESS,
                scanning_filter_policy=_EVERY_ADVERTISER,
                scanning_phys=_PHY_1M,
                scan_types=[_PASSIVE],
                scan_intervals=[_WINDOW],
                scan_windows=[_WINDOW],
            ),
            hci.HCI_LE_Set_Extended_Scan_Enable_Command(
                enable=1, filter_duplicates=0, duration=0, period=0
            ),
        ]
    else:
        commands = [
            hci.HCI_LE_Set_Scan_Parameters_Command(
                le_scan_type=_PASSIVE,
                le_scan_interval=_WINDOW,
                le_scan_window=_WINDOW,
                own_address_type=_PUBLIC_ADDRESS,
                scanning_filter_policy=_EVERY_ADVERTISER,
            ),
            hci.HCI_LE_Set_Scan_Enable_Command(le_scan_enable=1, filter_duplicates=0),
        ]
    for command in commands:  # a refusal raises, so no scan starts with other parameters
        await host.send_command(command, check_result=True)
