"""What a cell holds (a number, a date, a time), and the sheet of text cells that every stage passes on."""
