"""R. S. Ferreira, "A mixed-integer linear programming approach to the AC optimal power flow in
distribution systems", COPPE/UFRJ, 2013. Numbers in brackets are its equations.

Our corrections stand with the equations that they concern.
"""

from feederlab.formulations.ferreira.model import Ferreira

__all__ = ["Ferreira"]
