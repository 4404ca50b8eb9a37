"""Building outlines from OpenStreetMap, as GeoJSON. (c) OpenStreetMap contributors, ODbL 1.0."""

import json
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import osmium
import shapely
from sources import Repository

YONSEI = Repository(
    "dxd-yonsei-campus/yonsei-digital-twin", "3a241950d2191e36bff934b51f24cf166a40d4bb"
)
OSMEXTRACT = Repository("ropensci/osmextract", "5380eb55683a3ee14ebfef3dcf0597a2a53ef659")
PYROSM = Repository("HTenkanen/pyrosm", "66de74bd0496d1148618842cac58923bf22d97ea")
CORE_HALLS = ("Underwood", "Libertas", "Veritas", "General Education")
HELSINKI_LATITUDES = (60.1665, 60.1745)

Building = tuple[str | None, dict[str, Any]]


def songdo(clones: Path) -> bytes:
    return _collection(_campus(clones, "songdo"))


def songdo_core(clones: Path) -> bytes:
    buildings = _campus(clones, "songdo")
    return _collection(item for item in buildings if (item[0] or "").startswith(CORE_HALLS))


def sinchon(clones: Path) -> bytes:
    return _collection(_campus(clones, "sinchon"))


def leeds(clones: Path) -> bytes:
    return _collection(_extract(OSMEXTRACT.read(clones, "inst/its-example.osm.pbf")))


def helsinki(clones: Path) -> bytes:
    south, north = HELSINKI_LATITUDES
    buildings = _extract(PYROSM.read(clones, "pyrosm/data/Helsinki.osm.pbf"))
    return _collection(
        item for item in buildings if south <= shapely.geometry.shape(item[1]).centroid.y <= north
    )


def kotka(clones: Path) -> bytes:
    return _collection(_extract(PYROSM.read(clones, "pyrosm/data/test.osm.pbf")))


def _campus(clones: Path, name: str) -> list[Building]:
    records = json.loads(YONSEI.read(clones, f"src/data/buildings/{name}.json"))
    return [(item.get("name_en"), item["geometry"]) for item in records if item.get("geometry")]


def _extract(pbf: bytes) -> list[Building]:
    """The buildings whose outlines the extract holds whole."""
    factory = osmium.geom.GeoJSONFactory()
    buildings = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "extract.osm.pbf"
        path.write_bytes(pbf)
        for item in osmium.FileProcessor(path).with_areas():
            if item.is_area() and "building" in item.tags and item.num_rings()[0]:
                geometry = json.loads(factory.create_multipolygon(item))
                if len(geometry["coordinates"]) == 1:
                    geometry = {"type": "Polygon", "coordinates": geometry["coordinates"][0]}
                buildings.append((item.tags.get("name"), geometry))
    return buildings


def _collection(buildings: Iterable[Building]) -> bytes:
    features = [
        {"type": "Feature", "properties": {"name": name} if name else {}, "geometry": geometry}
        for name, geometry in buildings
    ]
    collection = {
        "type": "FeatureCollection",
        "attribution": "ODbL 1.0, (c) OpenStreetMap contributors",
        "features": features,
    }
    return json.dumps(collection, separators=(",", ":"), ensure_ascii=False).encode()
