"""How results look: chart styles, a document's blocks and the PDF. It knows no credit risk."""
