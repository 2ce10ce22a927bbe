"""The HTML report and the XLSX and DOCX chapter, made from stored tables."""
