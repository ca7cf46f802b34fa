"""Users' text, spreadsheet and array files as cells and numbers, whatever they are for. Private."""
