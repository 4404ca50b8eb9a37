"""Past a limit a file is refused before it is parsed, and no file makes a reader fetch anything."""

import bz2
import gzip
import json
import socket
import tracemalloc

import pytest
from helpers.area_files import BOX, feature, geojson, kml, placemark, read, ring, zipped

from kcov_ros.errors import BadInputError
from kcov_ros.parsing import limits

PBF_HEADER = b"\0\0\0\x0d\x0a\x09OSMHeader"
OVERSIZED = {
    "deep.osm": (lambda: "<osm>" + "<way>" * 100_000, "levels deep"),
    "deep.geojsonl": (lambda: "{}\n" + "[" * 100_000, "levels deep"),
    "deep.gz": (lambda: gzip.compress(gzip.compress(gzip.compress(b""))), "zipped more"),
    # A block of six bytes, which says that it unpacks to 2**28.
    "bomb.pbf": (lambda: PBF_HEADER + b"\x18\x06\x10\x80\x80\x80\x80\x01", "bytes unzipped"),
    "vertices.json": (
        lambda: '{"coordinates":[[' + "[8,47]," * (limits.MAX_VERTICES + 1),
        "vertices",
    ),
    "vertices.kml": (
        lambda: "<kml><coordinates>" + "8,47,0 " * (limits.MAX_VERTICES + 1),
        "vertices",
    ),
    "vertices.txt": (lambda: "47 128\n" * (limits.MAX_VERTICES + 1), "lines"),
    "features.kml": (lambda: kml("<Placemark/>" * (limits.MAX_FEATURES + 1)), "features"),
    "deep.json": (lambda: "[" * 100_000, "levels deep"),
    "deep.kml": (lambda: "<kml>" + "<Folder>" * 100_000, "levels deep"),
    "deep.zip": (
        lambda: zipped({"a.zip": zipped({"b.zip": zipped({"c.kml": ""})})}),
        "zipped more",
    ),
    "bomb.kmz": (lambda: zipped({"doc.kml": bytes(limits.MAX_FILE_BYTES + 1)}), "bytes unzipped"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit_the_file_is_refused_in_little_memory(write, name):
    content, what = OVERSIZED[name]
    path = write(name, content())
    tracemalloc.start()
    try:
        with pytest.raises(BadInputError, match=f"{what}.*the limit"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_file_too_large_is_not_read(tmp_path):
    with (path := tmp_path / "a.geojson").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(BadInputError, match="larger than 64 MB"):
        read(path)


@pytest.mark.parametrize("module", [gzip, bz2])
def test_a_packed_file_is_unpacked_no_further_than_the_limit(write, monkeypatch, module):
    path = write("a.csv.gz", module.compress(bytes(2_000_000)))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    with pytest.raises(BadInputError, match="1,000,000 bytes unzipped"):
        read(path)


def test_a_town_is_within_the_limits(write):
    houses = [
        feature(ring(8 + n % 70 / 2000, 47 + n // 70 / 2000, 2e-4, 1e-4)) for n in range(5000)
    ]
    assert len(read(write("town.geojson", geojson(*houses)))[0].targets) == 5000


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.geojson", "", "is empty"),
        ("a.geojson", geojson(feature(BOX))[:-9], "not valid JSON"),
        ("a.json", '{"type": "Topology"}', "not GeoJSON"),
        ("a.kml", "junk\n" + kml(placemark(BOX)), "not well-formed"),
        ("a.kml", kml(placemark(BOX)).replace(".", ","), "broken coordinates"),
        ("a.xml", "<svg/>", "neither KML nor GPX"),
        ("a.osm", "<osm/>", "damaged OSM"),
        ("a.osm", '<osm version="0.6"/>', "nothing with the tag building"),
        ("a.pbf", PBF_HEADER + b"\x18\x7f", "cut short"),
        ("a.gz", gzip.compress(b"47 128\n" * 9, mtime=0)[:-5], "cut short"),
        ("a.geojsonl", json.dumps(feature(BOX)) + '\n{"type":', "not valid JSON.*line 2"),
        ("a.kmz", zipped({"doc.kml": kml(placemark(BOX))})[:-30], "damaged"),
        ("a.xlsx", zipped({"[Content_Types].xml": ""}), "Save it as CSV"),
        ("a.gpkg", b"SQLite format 3\0" + bytes(200), "damaged GeoPackage"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        ("a.txt", "Meet at the bridge.", "no coordinates"),
    ],
)
def test_what_is_no_area_file_is_refused_with_its_cause(write, name, content, cause):
    with pytest.raises(BadInputError, match=cause):
        read(write(name, content))


def test_no_entity_is_expanded_and_no_link_followed(write):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a"
        named = kml(placemark(BOX, "&e;"))
        source = f"<SrcDataSource>/vsicurl/{url}</SrcDataSource>"
        vrt = f"<OGRVRTDataSource><OGRVRTLayer name='a'>{source}</OGRVRTLayer></OGRVRTDataSource>"
        link = {"type": "link", "properties": {"href": url}}
        for name, text, cause in [
            ("a.kml", f'<!DOCTYPE kml [<!ENTITY e "x">]>{named}', "entities"),
            ("a.kml", f'<!DOCTYPE kml [<!ENTITY e SYSTEM "{url}">]>{named}', "entities"),
            ("a.kml", f'<!DOCTYPE kml SYSTEM "{url}">{named}', "entities"),
            (
                "a.kml",
                kml(f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>"),
                "never followed",
            ),
            ("a.json", geojson(feature(BOX), crs=link), "never followed"),
            ("a.osm", f'<!DOCTYPE osm [<!ENTITY e SYSTEM "{url}">]><osm>&e;</osm>', "entities"),
            ("a.osm", f'<osm version="0.6"><!-- {vrt} --></osm>', "nothing with the tag"),
            ("a.shp", vrt, "neither KML nor GPX"),
        ]:
            with pytest.raises(BadInputError, match=cause):
                read(write(name, text))
        with pytest.raises(BlockingIOError):
            server.accept()
