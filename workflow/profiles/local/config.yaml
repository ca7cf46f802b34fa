# A workstation: fluxconn run CONFIG --profile local
executor: local
cores: all
