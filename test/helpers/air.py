"""Wi-Fi devices in a network namespace of our own, and virtual Bluetooth controllers."""

import asyncio
import contextlib
import ctypes
import fcntl
import os
import socket
import struct
import threading

import pytest

_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _TUNSETLINK, _SIOCSIFFLAGS, _IFF_TUN = 0x400454CA, 0x400454CD, 0x8914, 1
RADIOTAP = 803


@contextlib.contextmanager
def own_network():
    """This thread and its children see only a new loopback. Raises OSError unless privileged."""
    libc = ctypes.CDLL(None, use_errno=True)
    with contextlib.ExitStack() as stack:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
        stack.callback(os.close, home := os.open("/proc/thread-self/ns/net", os.O_RDONLY))
        if libc.unshare(_CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "no network namespace can be made")
        stack.callback(libc.setns, home, _CLONE_NEWNET)
        set_up("lo", True)
        yield


def set_up(name, up):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", name.encode(), up))


class Adapter:
    """A tun device that the kernel takes for an adapter in monitor mode. Use in `own_network`."""

    def __init__(self, name, link=RADIOTAP):
        self._device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(self._device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN))
        fcntl.ioctl(self._device, _TUNSETLINK, link)
        set_up(name, True)

    def hear(self, *frames):
        for frame in frames:
            os.write(self._device, b"\0\0\0\x04" + frame)  # 802.2, as mac80211 marks them

    def has_sent(self):
        with contextlib.suppress(BlockingIOError):
            return bool(os.read(self._device, 4096))
        return False

    def close(self):
        os.close(self._device)


class BluetoothAir:
    """Two of bumble's controllers on one link: a phone's, and ours behind a port on loopback.

    `commands` are the packets that ours was given, and `senders` those that put any on the air.
    """

    def __init__(self, address, extended=True):
        self.commands, self.senders, self.deaf = [], set(), False
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._run(self._start(address, extended))

    async def _start(self, address, extended):
        from bumble import controller, device, hci, host, link
        from bumble.transport import common, tcp_server

        air = self

        class Link(link.LocalLink):
            def send_advertising_pdu(self, sender, packet):
                air.senders.add(sender.name)
                super().send_advertising_pdu(sender, packet)

        class Ours(controller.Controller):
            def on_packet(self, packet):
                air.commands.append(bytes(packet))
                if not air.deaf:
                    super().on_packet(packet)

        listening = socket.create_server(("127.0.0.1", 0))
        self.name = f"tcp-client:127.0.0.1:{listening.getsockname()[1]}"
        self._port = await tcp_server.open_tcp_server_transport_with_socket(listening)
        shared = Link()
        self.ours = Ours("ours", self._port.source, self._port.sink, shared)
        if not extended:
            self.ours.le_features &= ~hci.LeFeatureMask.LE_EXTENDED_ADVERTISING
        radio = controller.Controller("phone", link=shared)
        stack = host.Host(radio, common.AsyncPipeSink(radio))
        phone = device.Device(address=hci.Address(address.hex(":")), host=stack)
        await phone.power_on()
        await phone.start_advertising(advertising_interval_min=300, advertising_interval_max=300)

    def from_controller(self, packet):
        self._loop.call_soon_threadsafe(self._port.sink.on_packet, packet)

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(90)

    def close(self):
        self._run(self._port.close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


@pytest.fixture
def network():
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(own_network())
        except OSError as error:
            pytest.skip(f"making network devices needs root: {error}")
        yield
