"""Messages as values of ROS 2's own types, whose definitions come with the package rosbags."""

from math import cos, radians, sin
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore

from rtloc.arrays import principal_axes
from rtloc.geometry.region import corners_of
from rtloc.messages.types import Fields
from rtloc.scoring import CHI2_95

ROS = get_typestore(Stores.ROS2_HUMBLE)
"""Jazzy and Kilted lay these types out in the same way."""
FRAME = "map"
UNKNOWN_VARIANCE = 1e6
"""A voice has no orientation that we know of, and a bearing has no range."""
NANOSECONDS = 10**9
LATEST_SECOND = 2**31 - 1
LINE_WIDTH = 0.02
MIC_SIZE = 0.08
ELLIPSE_CORNERS = 32
GREY = (0.6, 0.6, 0.6)
GREEN = (0.1, 0.7, 0.4)
BLUE = (0.2, 0.5, 0.9)
Colour = tuple[float, float, float]


def _new(kind: str, *values: Any, **fields: Any) -> Any:
    package, name = kind.split("/")
    return ROS.types[f"{package}/msg/{name}"](*values, **fields)


def nanoseconds_of(message: Fields) -> int:
    seconds: float = min(max(message["timestamp"], 0), LATEST_SECOND)
    return round(seconds * NANOSECONDS)


def _header(message: Fields) -> Any:
    stamp = _new("builtin_interfaces/Time", *divmod(nanoseconds_of(message), NANOSECONDS))
    return _new("std_msgs/Header", stamp, FRAME)


def _point(x: float, y: float, z: float | None = None, *_: float) -> Any:
    return _new("geometry_msgs/Point", x, y, z or 0.0)


def _pose(point: Any, yaw: float = 0.0) -> Any:
    turn = _new("geometry_msgs/Quaternion", 0.0, 0.0, sin(yaw / 2), cos(yaw / 2))
    return _new("geometry_msgs/Pose", point, turn)


def text_of(json: bytes) -> Any:
    return _new("std_msgs/String", json.decode())


def pose_of(fix: Fields) -> Any:
    """A bearing is a pose at the array that faces the source."""
    # The order is x, y, z, roll, pitch, yaw.
    cov = UNKNOWN_VARIANCE * np.eye(6)
    if fix["type"] == "position":
        pose = _pose(_point(fix["x"], fix["y"], fix.get("z")))
        cov[:2, :2] = fix["cov"]
        cov[2, 2] = (fix.get("z_std") or 0) ** 2
    else:
        pose = _pose(_point(*fix["origin"]), yaw=radians(fix["bearing"]))
        cov[:2, :2] = 0
        cov[5, 5] = radians(fix["bearing_std"]) ** 2
    uncertain = _new("geometry_msgs/PoseWithCovariance", pose, cov.ravel())
    return _new("geometry_msgs/PoseWithCovarianceStamped", _header(fix), uncertain)


def room_of(status: Fields) -> Any:
    mics = [_point(*mic) for mic in status["mics"]]
    markers = [_marker(status, "microphones", 0, mics, GREY, is_line=False)]
    shapes = {"region": status["region"]} if status["region"] else {}
    shapes |= {f"zone {name}": shape for name, shape in (status.get("zones") or {}).items()}
    for name, shape in shapes.items():
        corners = [_point(*corner) for corner in corners_of(shape)]
        colour = GREY if name == "region" else GREEN
        markers.append(_marker(status, name, 0, [*corners, corners[0]], colour))
    return _new("visualization_msgs/MarkerArray", markers)


def ellipses_of(position: Fields) -> Any:
    """Give the 95% ellipse of each answer. They last for a second."""
    markers = []
    turns = np.linspace(0, 2 * np.pi, ELLIPSE_CORNERS + 1)
    for number, answer in enumerate([position, *position["alternatives"]]):
        if answer["cov"] is not None:
            larger, smaller, axis = principal_axes(np.array(answer["cov"], float))
            unit = abs(larger) ** 0.5 * np.cos(turns) + 1j * abs(smaller) ** 0.5 * np.sin(turns)
            rim = complex(answer["x"], answer["y"]) + CHI2_95[2] ** 0.5 * axis * unit
            points = [_point(at.real, at.imag, answer.get("z")) for at in rim.tolist()]
            name = f"source {position.get('source')}"
            markers.append(_marker(position, name, number, points, BLUE, seconds=1))
    return _new("visualization_msgs/MarkerArray", markers)


def _marker(
    message: Fields,
    name: str,
    number: int,
    points: list[Any],
    colour: Colour,
    *,
    is_line: bool = True,
    seconds: int = 0,
) -> Any:
    """With 0 `seconds`, it stays."""
    marker: Any = ROS.types["visualization_msgs/msg/Marker"]
    header, nothing = _header(message), np.zeros(0, np.uint8)
    size = LINE_WIDTH if is_line else MIC_SIZE
    return marker(
        header=header,
        ns=name,
        id=number,
        type=marker.LINE_STRIP if is_line else marker.SPHERE_LIST,
        action=marker.ADD,
        pose=_pose(_point(0.0, 0.0)),
        scale=_new("geometry_msgs/Vector3", size, size, size),
        color=_new("std_msgs/ColorRGBA", *colour, 1.0),
        lifetime=_new("builtin_interfaces/Duration", seconds, 0),
        frame_locked=False,
        points=points,
        colors=[],
        texture_resource="",
        texture=_new("sensor_msgs/CompressedImage", header, "", nothing),
        uv_coordinates=[],
        text="",
        mesh_resource="",
        mesh_file=_new("visualization_msgs/MeshFile", "", nothing),
        mesh_use_embedded_materials=False,
    )
