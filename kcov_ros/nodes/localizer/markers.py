"""The places to look and the located emitters, as RViz draws them, in the frame `map`."""

from collections.abc import Sequence

from geometry_msgs.msg import Point, Pose, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from kcov_ros.formats.places import chance_text
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.geo.site import Region
from kcov_ros.ros.markers import outlines
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import LikelyPlace, leading

_LABEL_UP_M = 10.0
_MOST_PLACES = 10


def emitter_markers(
    estimates: Sequence[Estimate],
    frame: LocalFrame,
    header: Header,
    places: Sequence[LikelyPlace] = (),
) -> MarkerArray:
    markers = [Marker(header=header, action=Marker.DELETEALL)]

    def add(name: str, kind: int, size_m: float, **fields: object) -> None:
        scale, colour = Vector3(x=size_m, y=size_m, z=size_m), ColorRGBA(r=1.0, b=0.4, a=1.0)
        markers.append(
            Marker(
                header=header,
                ns=name,
                id=len(markers),
                type=kind,
                scale=scale,
                color=colour,
                **fields,
            )
        )

    for rank, place in enumerate(leading(places)[:_MOST_PLACES], start=1):
        x, y = frame.point_to_enu(place.position).tolist()
        above = Pose(position=Point(x=x, y=y, z=2 * _LABEL_UP_M))
        text = f"{rank}. {place.name}: {chance_text(place.probability)}"
        add("place_labels", Marker.TEXT_VIEW_FACING, 8.0, pose=above, text=text)
        add("places", Marker.LINE_LIST, 2.0, points=outlines(frame, [Region(place.shape_lonlat)]))
    for each in estimates:
        if each.position is None or each.region_lonlat is None:
            continue
        x, y = frame.point_to_enu(each.position).tolist()
        add("emitters", Marker.SPHERE, 5.0, pose=Pose(position=Point(x=x, y=y)))
        above = Pose(position=Point(x=x, y=y, z=_LABEL_UP_M))
        add("labels", Marker.TEXT_VIEW_FACING, 6.0, pose=above, text=each.id)
        add("regions", Marker.LINE_LIST, 0.7, points=outlines(frame, [Region(each.region_lonlat)]))
    return MarkerArray(markers=markers)
