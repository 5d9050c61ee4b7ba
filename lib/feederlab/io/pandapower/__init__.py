"""pandapower networks, in and out. Nothing here imports pandapower."""

from feederlab.io.pandapower.convert import from_pandapower
from feederlab.io.pandapower.json_file import read_pandapower
from feederlab.io.pandapower.write_back import open_switches, to_pandapower

__all__ = ["from_pandapower", "open_switches", "read_pandapower", "to_pandapower"]
