import contextlib
import sys
import time

from helpers import air as made_up
from helpers.air import Adapter, BluetoothAir, set_up
from helpers.packets import btsnoop, radiotap, report, wifi
from helpers.rf import OTHER, PHONE, START_S, pcap, probe
from helpers.ros import Graph

from kcov_ros.msg import RfSamples
from kcov_ros.ros.rf_convert import samples_from_msg

network = made_up.network


def test_a_replay_is_published_in_the_present_with_a_heartbeat_until_it_ends(tmp_path):
    beacon = probe(OTHER, control=0x80)
    frames = [beacon, probe(PHONE, -50), probe(OTHER, -70)]
    (tmp_path / "b.log").write_bytes(btsnoop([(START_S + 2, 3, 0, report())]))
    (tmp_path / "c.pcap").write_bytes(pcap([(START_S + 1.5 * i, f) for i, f in enumerate(frames)]))
    with Graph(tmp_path) as graph:
        began_s = time.time()
        messages = graph.collect(RfSamples, "rf_samples")
        given = {"capture": f"{tmp_path}/c.pcap,{tmp_path}/b.log", "watch": PHONE.hex(":")}
        node = graph.start("receiver", given)
        graph.wait_until(lambda: "has ended" in node.output(), "the end of the replay")
        graph.wait_until(lambda: sum(len(m.samples) for m in messages) == 3, "three samples")
        watched, advert, hashed = (
            sample for message in messages for sample in samples_from_msg(message)
        )
        assert (watched.emitter, watched.rss_db) == ("02:00:5e:10:00:01", -50)
        assert advert.emitter == "02:00:5e:10:00:01-ble"
        assert (hashed.emitter[:5], hashed.rss_db) == ("anon-", -70)
        assert began_s < watched.time_s < hashed.time_s < time.time()
        assert any(not message.samples for message in messages)
        assert node.alive


def test_with_no_source_it_stops_and_says_so(tmp_path):
    with Graph(tmp_path) as graph:
        node = graph.start("receiver")
        assert node.popen.wait(90) == 2
        assert "Set one of the parameters" in node.output()


# In a process of its own, since DDS remembers the network in which this one began.
ECHO = """
import rclpy
from kcov_ros.msg import RfSamples
rclpy.init()
node = rclpy.create_node("echo")
show = lambda message: print([(s.emitter, s.rss_db) for s in message.samples], flush=True)
node.create_subscription(RfSamples, "rf_samples", show, 100)
rclpy.spin(node)
"""


def test_two_interfaces_and_bluetooth_are_heard_at_once_and_a_dead_one_is_a_loss(tmp_path, network):
    with (
        contextlib.closing(Adapter("mon0")) as first,
        contextlib.closing(Adapter("mon1")) as second,
        contextlib.closing(BluetoothAir(PHONE)) as air,
        Graph(tmp_path) as graph,
    ):
        phone, other = PHONE.hex(":"), OTHER.hex(":")
        given = {"interface": "mon0, mon1", "bluetooth": air.name, "watch": f"{phone},{other}"}
        node, echo = graph.start("receiver", given), graph.run(sys.executable, "-c", ECHO)

        def published(text):
            return graph.wait_until(lambda: echo.output().partition(text)[2], text)

        published(f"'{phone}-ble', -50.0")
        assert not first.has_sent()
        first.hear(wifi(0x48, 1))
        second.hear(wifi(0x40, sender=OTHER, header=radiotap([0], b"")))
        published(f"'{phone}', -60.0")
        published(f"'{other}', nan")
        set_up("mon1", False)
        graph.wait_until(lambda: "mon1 is down" in node.output(), "the error")
        first.hear(probe(PHONE, -71))
        assert "('', -inf)" in published(f"'{phone}', -71.0").splitlines()[0]
