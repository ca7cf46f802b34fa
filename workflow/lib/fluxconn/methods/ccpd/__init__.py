"""Change points from correlations across subjects. Private: reach it by name, through a config or
`fluxconn.analyse`.
"""

from fluxconn.methods.ccpd.method import Ccpd

__all__ = ["Ccpd"]
