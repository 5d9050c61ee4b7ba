from .ferreira import Ferreira as Ferreira
from .franco import Franco as Franco
from .hooshmand import Hooshmand as Hooshmand
from .lindist3flow import LinDist3Flow as LinDist3Flow
from .santos import Santos as Santos
from .textbook import Textbook as Textbook
from .tight import Tight as Tight
from .yun import Yun as Yun
