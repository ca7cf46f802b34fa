shortest: 40
