"""A subscriber to `markers` that keeps them as RViz does, and notes what RViz would reject."""

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray


class Screen:
    """It subscribes with RViz's default QoS, which gets nothing that was published before.

    Attributes:
        markers: those that are shown, by namespace and id.
        faults: the rules that were broken.
    """

    def __init__(self, node):
        self.markers, self.faults = {}, []
        self.subscription = node.create_subscription(MarkerArray, "markers", self._on_markers, 10)

    @property
    def layers(self):
        return {layer for layer, _ in self.markers}

    @property
    def frames(self):
        return {marker.header.frame_id for marker in self.markers.values()}

    def points(self, layer):
        return np.array([[point.x, point.y] for point in self.markers[layer, 0].points])

    def position(self, layer):
        position = self.markers[layer, 0].pose.position
        return np.array([position.x, position.y])

    def _on_markers(self, message):
        shown = dict(self.markers)  # the test's thread sees a message whole, or not at all
        if len({(marker.ns, marker.id) for marker in message.markers}) < len(message.markers):
            self.faults.append("two markers have one id")
        for marker in message.markers:
            shown.pop((marker.ns, marker.id), None)
            if marker.action == Marker.ADD:
                shown[marker.ns, marker.id] = marker
                self.faults += [f"{marker.ns}: {rule}" for rule in _broken_rules(marker)]
        self.markers = shown


def _broken_rules(marker):
    count, scale, turn = len(marker.points), marker.scale, marker.pose.orientation
    places = [[each.x, each.y, each.z] for each in (*marker.points, marker.pose.position, scale)]
    solid = min(scale.x, scale.y, scale.z) > 0
    rules = {
        "a frame": marker.header.frame_id,
        "a unit quaternion": (turn.x, turn.y, turn.z, turn.w) == (0, 0, 0, 1),
        "finite numbers": np.isfinite(np.array(places, dtype=np.float32)).all(),
        "not transparent": marker.color.a > 0,
        "the points and scale of its type": {
            Marker.LINE_STRIP: count > 1 and scale.x > 0,
            Marker.LINE_LIST: count > 0 and count % 2 == 0 and scale.x > 0,
            Marker.TRIANGLE_LIST: count > 0 and count % 3 == 0 and solid,
            Marker.SPHERE: solid,
            Marker.TEXT_VIEW_FACING: marker.text and scale.z > 0,
        }[marker.type],
    }
    return [rule for rule, kept in rules.items() if not kept]
