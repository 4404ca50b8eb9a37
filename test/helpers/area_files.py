"""Small area files of each kind. BOX is 0.002° by 0.001° at 47.4° north."""

import io
import json
import zipfile

import numpy as np
import pyogrio.raw
import pyproj
import shapely

from kcov_ros.formats.site import read_site
from kcov_ros.settings.reading import ReadSettings


def ring(west=8.55, south=47.4, width=0.002, height=0.001):
    east, north = round(west + width, 9), round(south + height, 9)
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


BOX = ring()
BOX_M2 = 16_784.8  # 150.97 m by 111.18 m, from the ellipsoid's two radii of curvature


def read(targets, area=None, no_fly=None, **settings):
    """The site, and its warnings as one text."""
    warnings = []
    site = read_site(targets, area, no_fly, None, ReadSettings(**settings), warnings.append)
    return site, "\n".join(warnings)


def projected(lonlat, crs="EPSG:32632"):
    transformer = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    return np.column_stack(transformer.transform(*np.transpose(lonlat))).round(3).tolist()


def feature(coordinates, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": [coordinates] if kind == "Polygon" else coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def placemark(lonlat, name="", kind="Polygon"):
    inner = f"<coordinates>{' '.join(f'{x},{y},0' for x, y in lonlat)}</coordinates>"
    if kind == "Polygon":
        inner = f"<outerBoundaryIs><LinearRing>{inner}</LinearRing></outerBoundaryIs>"
    return f"<Placemark><name>{name}</name><{kind}>{inner}</{kind}></Placemark>"


def folder(name, *content):
    return f"<Folder><name>{name}</name>{''.join(content)}</Folder>"


def kml(*content):
    return (
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(content)}</Document></kml>'
    )


def gpx(*segments):
    runs = ("".join(f'<trkpt lat="{y}" lon="{x}"/>' for x, y in points) for points in segments)
    track = "".join(f"<trkseg>{run}</trkseg>" for run in runs)
    return f"<gpx><trk><extensions><gpxx:Undeclared/></extensions>{track}</trk></gpx>"


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def write_gis(path, rings, crs="EPSG:4326", names=None, **options):
    """A Shapefile or a GeoPackage layer, written by GDAL."""
    shapes = shapely.to_wkb([shapely.Polygon(outline) for outline in rings])
    names = np.array(names or [""] * len(rings), dtype=object)
    pyogrio.raw.write(path, shapes, [names], ["NAME"], geometry_type="Polygon", crs=crs, **options)
    return path
