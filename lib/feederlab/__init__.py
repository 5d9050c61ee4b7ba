"""Optimise electric distribution networks, with every answer checked by an AC power flow.

The names in `__init__.pyi` are the public interface. Each is imported when it is first used.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
