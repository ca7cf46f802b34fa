"""idPAC. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.idpac.method import Idpac

__all__ = ["Idpac"]
