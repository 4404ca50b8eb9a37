"""A slope of 1 in 5 comes out as that, wherever the elevation model states its unit."""

import socket

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.terrain import Terrain

FRAME = LocalFrame(GeoPoint(35.6, -106.2))
IN_METRES, IN_FEET = "EPSG:6342", "EPSG:6529"  # UTM 13N, and New Mexico's state plane
WITH_HEIGHT = pyproj.CRS(f"{IN_METRES}+6360")  # NAVD88 in US survey feet


def write_dem(path, crs=IN_METRES, unit_m=0.3048, dtype="float32", band=None, tags=None, **named):
    """1,500 m at the origin, and falling eastwards."""
    to_file = pyproj.Transformer.from_crs("EPSG:4326", pyproj.CRS(crs).to_2d(), always_xy=True)
    x, y = to_file.transform(FRAME.origin.lon, FRAME.origin.lat)
    transform = rasterio.Affine(20, 0, x - 400, 0, -20, y + 400)
    xs, ys = np.meshgrid(x + np.arange(-390, 400, 20), y - np.arange(-390, 400, 20))
    lonlat = np.dstack(to_file.transform(xs, ys, direction="INVERSE"))
    heights = (1500 - 0.2 * FRAME.to_enu(lonlat)[:, 0].reshape(40, 40)) / unit_m
    layout = {"width": 40, "height": 40, "count": 1, "dtype": dtype, "transform": transform}
    with rasterio.open(path, "w", "GTiff", crs=crs, **layout) as file:
        file.write(heights.astype(dtype), 1)
        file.update_tags(**tags or {})
        file.update_tags(1, **band or {})
        for name, value in named.items():
            setattr(file, name, [value])
    return path


def ground_m(path, unit=""):
    terrain = Terrain.read(path, FRAME, shapely.box(-60, -60, 60, 60), unit)
    return terrain.ground_at(np.array([[0, 0], [50, 0]])).tolist()


def aux(band="", dataset=""):
    return f'<PAMDataset>{dataset}<PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'


RIGHT_M = pytest.approx([1500, 1490], abs=0.1)


@pytest.mark.parametrize(
    "stated",
    [
        {"unit_m": 1},
        {"units": "ft"},
        {"units": "US survey foot", "crs": IN_FEET},
        {"units": "Foot_US"},
        {"units": "feet above sea level"},
        {"units": "cm", "unit_m": 0.01, "dtype": "int32"},
        {"units": "m", "unit_m": 1, "crs": IN_FEET},
        {"units": "ft", "unit_m": 0.03048, "scales": 0.1},
        {"crs": f"{IN_METRES}+6360"},
        {"crs": f"{IN_FEET}+6360"},
        {"crs": f"{IN_FEET}+5703", "unit_m": 1},
        {"tags": {"VERTICAL_UNITS": "feet"}},
        {"band": {"units": "ftUS"}},
        {"descriptions": "Elevation (feet)"},
        {"descriptions": "DEM 3 ft", "unit_m": 1},
    ],
    ids=str,
)
def test_a_unit_in_the_file(tmp_path, stated):
    assert ground_m(write_dem(tmp_path / "dem.tif", **stated)) == RIGHT_M


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("dem.tif.aux.xml", aux("<UnitType>ft</UnitType>")),
        ("DEM.TIF.AUX.XML", aux('<Metadata><MDI key="Z_UNITS">Feet</MDI></Metadata>')),
        ("dem.tif.aux.xml", aux(dataset=f"<SRS>{WITH_HEIGHT.to_wkt('WKT1_GDAL')}</SRS>")),
        ("dem.tif.aux.xml", aux("<UnitType>m</UnitType><Scale>0.3048</Scale>")),
        ("dem.prj", WITH_HEIGHT.to_wkt("WKT1_ESRI")),
        ("dem.prj", "Projection UTM\nZone 13\nZunits FEET\nUnits METERS\n"),
        (
            "dem.tif.xml",
            "<metadata><altsys><altunits>U.S. Survey Feet</altunits></altsys></metadata>",
        ),
    ],
    ids=range(7),
)
def test_a_unit_in_a_sidecar(tmp_path, write, name, text):
    write(name, text)
    assert ground_m(write_dem(tmp_path / "dem.tif")) == RIGHT_M


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"crs": IN_FEET}, "grid is in US survey foot"),
        ({"units": "m", "tags": {"units": "ft"}}, "'m' in its band, 'ft' in its metadata"),
        ({"units": "cubits"}, "'cubits' in its band"),
    ],
)
def test_a_doubt_is_asked_about_and_the_setting_answers(tmp_path, stated, cause):
    path = write_dem(tmp_path / "dem.tif", **stated)
    with pytest.raises(BadInputError, match=f"{cause}.*--terrain-unit"):
        ground_m(path)
    assert ground_m(path, "us-ft") == RIGHT_M


@pytest.mark.parametrize(
    ("stated", "unit", "cause"),
    [
        ({"units": "ft"}, "m", "is m, but .* states 'ft'"),
        ({"dtype": "uint8", "unit_m": 10}, "", "shaded picture"),
        ({"crs": f"{IN_METRES}+5715"}, "", "holds depths"),
    ],
)
def test_what_would_give_wrong_heights_is_refused(tmp_path, stated, unit, cause):
    with pytest.raises(BadInputError, match=cause):
        ground_m(write_dem(tmp_path / "dem.tif", **stated), unit)


def test_a_sidecar_may_mark_holes(tmp_path, write):
    path = write_dem(tmp_path / "dem.tif", unit_m=1)
    with rasterio.open(path, "r+") as file:
        file.write(np.zeros((6, 6), "float32"), 1, window=((17, 23), (17, 23)))
    write("dem.tif.aux.xml", aux("<NoDataValue>0</NoDataValue>"))
    with pytest.raises(BadInputError, match="no height at"):
        ground_m(path)


def test_no_file_that_the_model_or_its_sidecar_names_is_opened(tmp_path, write, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"/vsicurl/http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        path = write_dem(tmp_path / "dem.tif", unit_m=1)
        with rasterio.open(path, "r+") as file:
            file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=url)
        named = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
        write("dem.tif.aux.xml", aux(dataset=named))
        assert ground_m(path) == RIGHT_M
        with pytest.raises(BlockingIOError):
            server.accept()
