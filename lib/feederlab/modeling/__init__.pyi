from .algebra import between as between
from .algebra import rotated_cone as rotated_cone
from .algebra import switched as switched
from .algebra import where as where
