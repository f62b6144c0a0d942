"""From the shapes of a picture to markers, by the rules that RViz sets for them."""

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ddcs_ros.view.picture import Shape

_TYPES = {
    "path": Marker.LINE_STRIP,
    "lines": Marker.LINE_LIST,
    "area": Marker.TRIANGLE_LIST,
    "dot": Marker.SPHERE,
    "text": Marker.TEXT_VIEW_FACING,
}
_PLANT_SECONDS = 2
"""How long the plant outlasts the viewer's last message. The rest stays when the run is over."""


def marker(shape: Shape, frame: str) -> Marker:
    """Its stamp is zero, which means "the latest", so no clock has to agree with ours."""
    message = Marker(ns=shape.layer, id=shape.number, type=_TYPES[shape.kind], frame_locked=True)
    message.header.frame_id = frame
    message.pose.orientation.w = 1.0
    if not len(shape.points):
        message.action = Marker.DELETE
        return message
    red, green, blue = (part / 255 for part in bytes.fromhex(shape.colour[1:]))
    message.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
    points, width = [Point(x=x, y=y, z=z) for x, y, z in shape.points.tolist()], shape.width
    if shape.kind == "dot":
        message.pose.position, message.scale = points[0], Vector3(x=width, y=width, z=width)
        message.lifetime.sec = _PLANT_SECONDS
    elif shape.kind == "text":  # x is the width of a space
        message.pose.position, message.scale = points[0], Vector3(x=width / 3, z=width)
        message.text = shape.text
    elif shape.kind == "area":
        message.points, message.scale = points, Vector3(x=1.0, y=1.0, z=1.0)
    else:
        message.points, message.scale = points, Vector3(x=width)
    return message
