"""Located emitters as RViz draws them, in the frame `map`."""

from collections.abc import Sequence

from geometry_msgs.msg import Point, Pose, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from kcov_ros.geo.frame import LocalFrame
from kcov_ros.geo.site import Region
from kcov_ros.nodes.markers import outlines
from kcov_ros.rf.estimate import Estimate

_LABEL_UP_M = 10.0


def emitter_markers(
    estimates: Sequence[Estimate], frame: LocalFrame, header: Header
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

    for each in estimates:
        if each.position is None or each.region_lonlat is None:
            continue
        x, y = frame.point_to_enu(each.position).tolist()
        add("emitters", Marker.SPHERE, 5.0, pose=Pose(position=Point(x=x, y=y)))
        above = Pose(position=Point(x=x, y=y, z=_LABEL_UP_M))
        add("labels", Marker.TEXT_VIEW_FACING, 6.0, pose=above, text=each.id)
        add("regions", Marker.LINE_LIST, 0.7, points=outlines(frame, [Region(each.region_lonlat)]))
    return MarkerArray(markers=markers)
