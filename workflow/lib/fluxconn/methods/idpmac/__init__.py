"""idPMAC. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.idpmac.method import Idpmac

__all__ = ["Idpmac"]
