from ._z24 import z24 as z24
