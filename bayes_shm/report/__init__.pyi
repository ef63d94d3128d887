from ._page import write as write
from ._verdict import Verdict as Verdict
from ._verdict import verdict as verdict
