# In the repository's root this folder hides the installed package, which alone has the generated
# ddcs_ros.msg and ddcs_ros.action; so look there too. Put nothing else in this file: a colcon
# workspace gets rosidl's empty one in its place.
from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
