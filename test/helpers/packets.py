"""Wi-Fi and Bluetooth packets, packed from their specifications with none of the product's code."""

import struct

from helpers.rf import PHONE

ROUTER = bytes.fromhex("02005e1000aa")
ALL = b"\xff" * 6


def radiotap(words=(0x20,), fields=b"\xc4"):
    """By default one field: -60 dBm."""
    return struct.pack(f"<2xH{len(words)}I", 4 + 4 * len(words) + len(fields), *words) + fields


def wifi(first, second=0, to=ROUTER, sender=PHONE, third=ROUTER, header=None, body=b"secret"):
    start = (radiotap() if header is None else header) + bytes([first, second, 0, 0]) + to + sender
    return start if first & 0x0C == 0x04 else start + third + b"\0\0" + body


def report(address=PHONE, dbm=-70):
    """An HCI packet with one LE Advertising Report."""
    event = b"\x02\x01\x03\x01" + address[::-1] + b"\x03\x02\x01\x06" + struct.pack("b", dbm)
    return b"\x04\x3e" + bytes([len(event)]) + event


def extended_report(*addresses, dbm=-70, kind=1):
    each = struct.Struct("<HB6sBBBbbHB6xB")
    reports = (each.pack(0x10, kind, a[::-1], 1, 0, 255, 127, dbm, 0, 0, 0) for a in addresses)
    event = bytes([0x0D, len(addresses)]) + b"".join(reports)
    return b"\x04\x3e" + bytes([len(event)]) + event


def on_air(kind=2, payload=PHONE[::-1] + b"\x02\x01\x06"):
    return bytes.fromhex("d6be898e") + bytes([0x40 | kind, len(payload)]) + payload + b"crc"


def btsnoop(records, framing=1002):
    """`records` are of (Unix time, flags, drops so far, bytes)."""
    return (b"btsnoop\0" + struct.pack(">II", 1, framing)) + b"".join(
        struct.pack(
            ">4Iq", len(data), len(data), flags, drops, round(at_s * 1e6) + 0xDCDDB30F2F8000
        )
        + data
        for at_s, flags, drops, data in records
    )
