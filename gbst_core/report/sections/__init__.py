"""What each section of the PDF says. `assembly.assemble` makes the document from `Facts`."""
