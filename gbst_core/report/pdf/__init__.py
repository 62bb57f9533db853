"""The PDF: a document model, and its typesetting with Typst."""
