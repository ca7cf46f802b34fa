bands: 3
