import time

from helpers.rf import OTHER, PHONE, START_S, pcap, probe
from helpers.ros import Graph

from kcov_ros.msg import RfSamples
from kcov_ros.nodes.rf_convert import samples_from_msg


def test_a_replay_is_published_in_the_present_with_a_heartbeat_until_it_ends(tmp_path):
    beacon = probe(OTHER, control=0x80)
    frames = [beacon, probe(PHONE, -50), probe(OTHER, -70)]
    (tmp_path / "c.pcap").write_bytes(pcap([(START_S + 1.5 * i, f) for i, f in enumerate(frames)]))
    with Graph(tmp_path) as graph:
        began_s = time.time()
        messages = graph.collect(RfSamples, "rf_samples")
        given = {"capture": str(tmp_path / "c.pcap"), "watch": PHONE.hex(":")}
        node = graph.start("receiver", given)
        graph.wait_until(lambda: "has ended" in node.output(), "the end of the replay")
        graph.wait_until(lambda: sum(len(m.samples) for m in messages) == 2, "two samples")
        watched, hashed = (sample for message in messages for sample in samples_from_msg(message))
        assert (watched.emitter, watched.rss_db) == ("02:00:5e:10:00:01", -50)
        assert (hashed.emitter[:5], hashed.rss_db) == ("anon-", -70)
        assert began_s < watched.time_s < hashed.time_s < time.time()
        assert any(not message.samples for message in messages)
        assert node.alive


def test_with_no_source_it_stops_and_says_so(tmp_path):
    with Graph(tmp_path) as graph:
        node = graph.start("receiver")
        assert node.popen.wait(90) == 2
        assert "Set one of the parameters" in node.output()
