import pyogrio
import pytest
import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.formats.emitters import read_emitters, write_emitters
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.types.estimate import Estimate

REGION = shapely.box(179.5, 1, 180.5, 2) - shapely.box(179.6, 1.25, 179.7, 1.5)
ESTIMATES = [
    Estimate("<b>&a", GeoPoint(1.5, 179.75), 12.5, REGION),
    Estimate("b", reason="Why.", loudest=GeoPoint(1.25, -179.5)),
]


def test_geojson_comes_back_whole_from_across_the_antimeridian(tmp_path):
    write_emitters(ESTIMATES, tmp_path / "e.geojson")
    found, lost = read_emitters(tmp_path / "e.geojson")
    assert (found.id, found.position, found.radius95_m) == ("<b>&a", GeoPoint(1.5, 179.75), 12.5)
    assert found.region_lonlat.symmetric_difference(REGION).area < 1e-9
    assert lost == ESTIMATES[1]


@pytest.mark.parametrize(("name", "column"), [("e.geojson", "id"), ("e.kml", "Name")])
def test_gdal_reads_the_same(tmp_path, name, column):
    write_emitters(ESTIMATES, tmp_path / name)
    _, _, shapes, (names,) = pyogrio.raw.read(tmp_path / name, columns=[column])
    point, region = shapely.from_wkb(shapes[:2])
    assert (names[0], point.x, point.y) == ("<b>&a", 179.75, 1.5)
    assert (region.area, region.bounds) == (pytest.approx(REGION.area), (-180, 1, 180, 2))


@pytest.mark.parametrize(
    ("text", "cause"), [('{"kcov": {"format": 2}}', "format 2"), ("[]", "not an")]
)
def test_other_files_are_refused_by_name(tmp_path, text, cause):
    (tmp_path / "e.geojson").write_text(text)
    with pytest.raises(BadInputError, match=cause):
        read_emitters(tmp_path / "e.geojson")
