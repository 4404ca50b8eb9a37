"""Samples, measurements, estimates and places, to and from messages."""

import math
from collections.abc import Iterable, Sequence

import shapely
from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from kcov_ros import msg
from kcov_ros.geo.site import Region
from kcov_ros.ros.convert import point_from_msg, point_to_msg, regions_from_msgs, regions_to_msgs
from kcov_ros.ros.runtime import MAP_FRAME
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import LikelyPlace
from kcov_ros.types.measurement import LOST, Measurement, Sample

_IN_TRANSIT = -1


def samples_to_msg(samples: Iterable[Sample], now_s: float) -> msg.RfSamples:
    return msg.RfSamples(
        header=Header(stamp=_stamp(now_s)),
        samples=[
            msg.RfSample(
                stamp=_stamp(sample.time_s),
                emitter=sample.emitter,
                rss_db=_or_nan(sample.rss_db),
                range_m=_or_nan(sample.range_m),
            )
            for sample in samples
        ],
    )


def samples_from_msg(message: msg.RfSamples) -> list[Sample]:
    """The samples in a message.

    One with no stamp takes the header's. One with no emitter is dropped, unless it marks a loss.
    """
    return [
        Sample(
            _seconds(sample.stamp) or _seconds(message.header.stamp),
            sample.emitter,
            _or_none(sample.rss_db) if sample.emitter else LOST,
            _or_none(sample.range_m) or None,
        )
        for sample in message.samples
        if sample.emitter or sample.rss_db == LOST
    ]


def measurement_to_msg(row: Measurement, plan_id: str = "") -> msg.RfMeasurement:
    return msg.RfMeasurement(
        header=Header(stamp=_stamp(row.time_s), frame_id=MAP_FRAME),
        plan_id=plan_id,
        latitude=float(row.lat),
        longitude=float(row.lon),
        alt_m=float(row.alt_m),
        emitter=row.emitter,
        rss_db=_or_nan(row.rss_db),
        range_m=_or_nan(row.range_m),
        waypoint=_IN_TRANSIT if row.waypoint is None else int(row.waypoint),
    )


def measurement_from_msg(message: msg.RfMeasurement) -> Measurement:
    return Measurement(
        _seconds(message.header.stamp),
        message.latitude,
        message.longitude,
        message.alt_m,
        message.emitter,
        _or_none(message.rss_db),
        _or_none(message.range_m) or None,
        None if message.waypoint < 0 else message.waypoint,
    )


def estimates_to_msg(estimates: Iterable[Estimate], header: Header) -> msg.EmitterEstimates:
    return msg.EmitterEstimates(header=header, emitters=[*map(_estimate_to_msg, estimates)])


def _estimate_to_msg(estimate: Estimate) -> msg.EmitterEstimate:
    message = msg.EmitterEstimate(
        id=estimate.id, reason=estimate.reason, radius95_m=_or_nan(estimate.radius95_m)
    )
    if estimate.position is not None and estimate.region_lonlat is not None:
        message.located = True
        message.position = point_to_msg(estimate.position)
        message.region95 = regions_to_msgs([Region(estimate.region_lonlat, estimate.id)])
    return message


def estimates_from_msg(message: msg.EmitterEstimates) -> list[Estimate]:
    """Without the places at which they were loudest, which the message does not carry."""
    return [
        Estimate(
            each.id,
            point_from_msg(each.position),
            each.radius95_m,
            _shape(each.region95),
            each.reason,
        )
        if each.located
        else Estimate(each.id, reason=each.reason)
        for each in message.emitters
    ]


def places_to_msg(places: Iterable[LikelyPlace], header: Header) -> msg.SearchPlaces:
    return msg.SearchPlaces(
        header=header,
        places=[
            msg.SearchPlace(
                name=place.name,
                position=point_to_msg(place.position),
                probability=place.probability,
                pod=place.pod,
                outline=regions_to_msgs([Region(place.shape_lonlat, place.name)]),
            )
            for place in places
        ],
    )


def places_from_msg(message: msg.SearchPlaces) -> list[LikelyPlace]:
    return [
        LikelyPlace(
            place.name,
            point_from_msg(place.position),
            place.probability,
            place.pod,
            _shape(place.outline),
        )
        for place in message.places
    ]


def _shape(parts: Sequence[msg.Region]) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([part.shape_lonlat for part in regions_from_msgs(parts)])


def _stamp(time_s: float) -> Time:
    sec, microseconds = divmod(round(time_s * 1e6), 10**6)
    return Time(sec=sec, nanosec=microseconds * 1000)


def _seconds(stamp: Time) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
